"""How a stored table is declared."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple


class Column(NamedTuple):
    type: str
    description: str


class Grain(Enum):
    """The part of a table that is replaced at once."""

    SAMPLES = auto()
    """A feeder's month, found by `timestamp`."""
    MONTH = auto()
    """A feeder's month, found by `month`."""
    FEEDER = auto()
    STUDY = auto()


@dataclass(frozen=True, eq=False)
class Table:
    """Rows in the schema `internal`, and the view of the same name that users read.

    Rows name their feeder by number, which lets DuckDB skip the blocks of other feeders.
    """

    name: str
    description: str
    grain: Grain
    columns: Mapping[str, Column]
    """The stored columns, without the feeder."""
    view: str | None = None
    """The query of the view, if it is more than the stored rows. It yields `feeder_no` and `shown`."""
    shown: Mapping[str, Column] | None = None
    """The view's columns, without the feeder, if they are not the stored ones."""
    feeder_is_optional: bool = False

    @property
    def by_feeder(self) -> bool:
        return self.grain is not Grain.STUDY

    @property
    def public_columns(self) -> dict[str, Column]:
        feeder = (
            {"feeder_id": Column("VARCHAR", "The feeder's name, as in its files")} if self.by_feeder else {}
        )
        return feeder | dict(self.shown or self.columns)

    def create_table(self) -> str:
        columns = [f'"{name}" {column.type}' for name, column in self.columns.items()]
        return f"CREATE TABLE internal.{self.name} ({', '.join(['feeder_no INTEGER'] * self.by_feeder + columns)})"

    def create_view(self) -> str:
        source = f"({self.view})" if self.view else f"internal.{self.name}"
        kind = "LEFT" if self.feeder_is_optional else "INNER"
        join = f" {kind} JOIN internal.feeders USING (feeder_no)" if self.by_feeder else ""
        columns = ", ".join(f'"{name}"' for name in self.public_columns)
        return f"CREATE OR REPLACE VIEW main.{self.name} AS SELECT {columns} FROM {source}{join}"


def text(description: str) -> Column:
    return Column("VARCHAR", description)


def number(description: str) -> Column:
    return Column("DOUBLE", description)


def count(description: str) -> Column:
    return Column("BIGINT", description)


def moment(description: str) -> Column:
    return Column("TIMESTAMPTZ", description)


def flag(description: str) -> Column:
    return Column("BOOLEAN", description)
