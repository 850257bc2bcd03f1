"""A step of the pipeline that works feeder by feeder."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar, get_type_hints

import numpy as np
import pyarrow as pa

from feeder_pipeline import __version__
from feeder_pipeline.arrays import Ints
from feeder_pipeline.pipeline.fingerprints import Fingerprints, Scope, digest
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import results
from feeder_pipeline.store.result_tables import SET_ASIDE_FEEDERS
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.table import Grain, Table
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.method_settings import MethodSettings

T = TypeVar("T")


@dataclass(frozen=True)
class Output(Generic[T]):
    """A stage's result for the whole history of one feeder."""

    value: T
    """What later stages read."""
    rows: Mapping[Table, pa.Table]
    counts: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """What the stage did, by month."""
    details: Mapping[str, Any] = field(default_factory=dict)


Task = Callable[[], Output[T]]


@dataclass(eq=False)
class Stage(ABC, Generic[T]):
    """A lazy handle on an asset. A subclass names the stages that it reads as further fields.

    A task always sees the feeder's whole history, and only then is its result cut into months. That is
    why a month's values do not depend on which other months were in the run.
    """

    table: ClassVar[Table]
    scope: ClassVar[Scope] = Scope.FEEDER
    voids: ClassVar[tuple[Table, ...]] = ()
    """The tables that describe this one's rows, and are emptied wherever those are replaced."""

    workspace: Workspace

    @classmethod
    def open(cls, workspace: Workspace) -> Self:
        """The stage with all those before it."""
        hints = get_type_hints(cls)
        return cls(workspace, *(hints[each.name].open(workspace) for each in fields(cls)[1:]))

    @classmethod
    def after(cls, *inputs: Stage[Any]) -> Self:
        """The stage that reads these, given in the order of its fields."""
        return cls(inputs[0].workspace, *inputs)

    @abstractmethod
    def task(self, feeder_id: str) -> Task[T]:
        """Read the inputs now, and return the computation, which touches no database."""

    def load(self, feeder_id: str) -> T:
        """The value from the stored rows. Stages that no other reads need not define it."""
        raise NotImplementedError(f"No stage reads {self.name}.")

    def settings(self, settings: MethodSettings) -> object:
        """The settings that this stage, as opposed to those before it, depends on."""
        return None

    def read(self, feeder_id: str) -> T:
        """The feeder's whole history: as stored if every month is up to date, and else computed now."""
        return self.task(feeder_id)().value if self.outdated(feeder_id) else self.load(feeder_id)

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def partitioned(self) -> bool:
        return self.table.grain in (Grain.SAMPLES, Grain.MONTH)

    @property
    def inputs(self) -> list[Stage[Any]]:
        return [getattr(self, each.name) for each in fields(self)[1:]]

    @property
    def grid(self) -> Grid:
        return self.workspace.catalog.grid

    def number(self, feeder_id: str) -> int:
        return self.workspace.catalog.feeders[feeder_id].number

    def bounds(self, month: str) -> tuple[int, int]:
        """The microseconds that enclose a partition's rows."""
        return self.workspace.catalog.month_bounds.get(month, (0, 0))

    def stored_rows(
        self, feeder_id: str, columns: Sequence[str] = (), table: Table | None = None
    ) -> pa.Table:
        return results.read_feeder(
            self.workspace.database, table or self.table, self.number(feeder_id), columns
        )

    def recipe(self, feeder_id: str) -> str:
        """A digest of everything but the data that the result depends on."""
        if feeder_id not in self._recipes:
            workspace = self.workspace
            own = self.settings(workspace.settings_of(feeder_id))
            facts = (workspace.study.feeder(feeder_id), workspace.catalog.feeders[feeder_id].channels)
            earlier = [stage.recipe(feeder_id) for stage in self.inputs]
            self._recipes[feeder_id] = digest(__version__, self.name, own, facts, earlier)
        return self._recipes[feeder_id]

    def fingerprints(self, feeder_id: str) -> dict[str, str]:
        """What the ledger must say of each of the feeder's partitions."""
        if self.partitioned:
            return self._fingerprints.of_months(feeder_id)
        return {ALL_MONTHS: self._fingerprints.of_history(feeder_id)}

    def outdated(self, feeder_id: str) -> list[str]:
        """The feeder's partitions that are missing or no longer follow from the study."""
        number, failed = self.number(feeder_id), self.set_aside.get(feeder_id) == self.name
        return [
            month
            for month, fingerprint in self.fingerprints(feeder_id).items()
            if failed or self.ledger.get((number, month), ("", ""))[0] != fingerprint
        ]

    def is_blocked(self, feeder_id: str) -> bool:
        """Whether a stage before this one has set the feeder aside."""
        failed_at = self.set_aside.get(feeder_id)
        return failed_at is not None and failed_at in self._earlier_names

    @cached_property
    def ledger(self) -> dict[tuple[int, str], tuple[str, str]]:
        return results.read_ledger(self.workspace.database, self.name)

    @cached_property
    def set_aside(self) -> dict[str, str]:
        """By feeder, the stage that failed on it."""
        rows = results.read_view(self.workspace.database, SET_ASIDE_FEEDERS).to_pylist()
        return {row["feeder_id"]: row["asset"] for row in rows}

    @cached_property
    def _earlier_names(self) -> set[str]:
        return {name for stage in self.inputs for name in (stage.name, *stage._earlier_names)}

    @cached_property
    def _recipes(self) -> dict[str, str]:
        return {}

    @cached_property
    def _fingerprints(self) -> Fingerprints:
        return Fingerprints(self.workspace.catalog, self.workspace.study, self.scope, self.recipe)


def count_by_month(grid: Grid, codes: Ints, names: Sequence[str]) -> dict[str, dict[str, int]]:
    """How often each code occurs in each month, under its name. Codes without a name are not counted."""
    counts: dict[str, dict[str, int]] = {}
    for month, span in grid.months.items():
        tally = counts[month] = {}
        for name, number in zip(names, np.bincount(codes[:, span].ravel()).tolist(), strict=False):
            if name and number:
                tally[name] = tally.get(name, 0) + number
    return counts
