"""The statements sent to a source. SQLAlchemy quotes every name and binds every time."""

from collections.abc import Callable, Generator, Sequence
from datetime import UTC, date, datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from feeder_pipeline.errors import SourceError, did_you_mean
from feeder_pipeline.ingest.databases.time_kinds import TimeKind
from feeder_pipeline.study.source_settings import SourceSettings

SAMPLE_ROWS = 200
BATCH_CELLS = 2_000_000
_TIME_FORMS = 'timestamps, dates, text such as "2024-01-31 18:00", or seconds since 1970'


class RemoteTable:
    def __init__(self, connection: sa.Connection, source: SourceSettings) -> None:
        self._connection, self._source = connection, source
        self._rows = _rows_of(source)
        result = connection.execute(self._select(sa.text("*")).limit(SAMPLE_ROWS))
        self.headings, sample = list(result.keys()), result.all()
        if not sample:
            raise self._refusal("it has no rows. Check its table or query in study.toml.")
        if repeated := [name for name in self.headings if self.headings.count(name) > 1]:
            raise self._refusal(f"two columns are called {repeated[0]!r}. Rename one in the query, with AS.")
        kinds = {
            name: next(filter(None, map(TimeKind.of, cells)), None)
            for name, cells in zip(self.headings, zip(*sample, strict=True), strict=True)
        }
        self.time_column = self._known(source.time_column or self._guess_time_column(kinds))
        if not (kind := kinds[self.time_column]):
            raise self._refusal(
                f"rows cannot be chosen by {self.time_column!r}. Convert it in a query to one of: {_TIME_FORMS}."
            )
        self.time_kind = kind
        self._time: sa.ColumnClause[Any] = sa.column(self.time_column)
        self._order = [self._time, *(sa.column(self._known(name)) for name in source.order_by)]

    def first_day(self, start: date | None) -> date | None:
        """That of the oldest row from `start` on."""
        return self._day(sa.func.min(self._time), start, None)

    def last_day(self, start: date, stop: date) -> date | None:
        return self._day(sa.func.max(self._time), start, stop)

    def before_first_row(self, day: date) -> Callable[[pa.Table], pa.Array]:
        """A test of an extract's rows: whether they are older than the source's first row from this day on."""
        oldest = self._connection.scalar(self._between(self._select(sa.func.min(self._time)), day, None))
        kind = pa.float64() if self.time_kind.form == "count" else pa.string()
        limit = as_text([oldest]).cast(kind)[0]
        return lambda rows: pc.less(rows[self.time_column].cast(kind), limit)

    def batches(self, start: date, stop: date | None) -> Generator[pa.Table, None, None]:
        """The rows from one day until just before another, in time order and as text."""
        size = min(self._source.batch_rows, max(BATCH_CELLS // len(self.headings), 1))
        statement = self._between(self._select(sa.text("*")), start, stop).order_by(*self._order)
        with self._connection.execute(statement.execution_options(yield_per=size)) as result:
            for rows in result.partitions(size):
                yield pa.table([as_text(cells) for cells in zip(*rows, strict=True)], list(result.keys()))

    def _day(self, extreme: Any, start: date | None, stop: date | None) -> date | None:
        value = self._connection.scalar(self._between(self._select(extreme), start, stop))
        if value is None:
            return None
        day = self.time_kind.day_of(value)
        # A day outside the range would mean that the database sorts otherwise, and fetching would never end.
        if day is None or (start and day < start):
            raise self._refusal(
                f"{self.time_column!r} holds {str(value)[:40]!r}, which is no time like the others. "
                "Correct that row, or leave it out with a query."
            )
        return day

    def _select(self, what: Any) -> sa.Select[Any]:
        return sa.select(what).select_from(self._rows)

    def _between(self, statement: sa.Select[Any], start: date | None, stop: date | None) -> sa.Select[Any]:
        if start:
            statement = statement.where(self._time >= self.time_kind.start_of(start))
        return statement.where(self._time < self.time_kind.start_of(stop)) if stop else statement

    def _guess_time_column(self, kinds: dict[str, TimeKind | None]) -> str:
        meanings = {name.casefold(): meaning for name, meaning in self._source.columns.items()}
        unmapped = [name for name in kinds if name.casefold() not in meanings]
        mapped = [name for name in kinds if meanings.get(name.casefold()) in ("timestamp", "date")]
        named = [name for name in unmapped if name.casefold() == "timestamp"]
        # A large number may be anything.
        typed = [name for name in unmapped if (kind := kinds[name]) and kind.form != "count"]
        found = mapped or named or typed
        if len(found) != 1:
            choices = ", ".join(map(repr, found or self.headings))[:200]
            raise self._refusal(
                f"the time of a reading is not clear. In study.toml, set time_column to one of {choices}."
            )
        return found[0]

    def _known(self, name: str) -> str:
        for heading in sorted(self.headings, key=lambda heading: heading != name):
            if heading.casefold() == name.casefold():
                return heading
        raise self._refusal(
            f"it has no column {name!r}. Correct it in study.toml.{did_you_mean(name, self.headings)}"
        )

    def _refusal(self, problem: str) -> SourceError:
        return SourceError(f"{self._source.label}: {problem}")


def _rows_of(source: SourceSettings) -> sa.FromClause:
    if source.table:
        schema, _, name = source.table.rpartition(".")
        return sa.table(name, schema=schema or None)
    # SQLAlchemy would take :word for a parameter. The line break ends a closing comment.
    query = str(source.query).strip().rstrip(";").replace(":", r"\:") + "\n"
    return sa.text(query).columns().subquery("source_rows")


def as_text(cells: Sequence[object]) -> pa.Array:
    """Text loses no digit, and is the one type that fits every batch of a loosely typed column."""
    try:
        typed = pa.array(cells)
        if pa.types.is_timestamp(typed.type) and typed.type.tz:
            typed = typed.cast(pa.timestamp("us", "UTC"))
        if not pa.types.is_duration(typed.type):
            return typed.cast(pa.string())
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    return pa.array(map(_cell_as_text, cells), pa.string())


def _cell_as_text(cell: object) -> str | None:
    if isinstance(cell, datetime) and cell.tzinfo:
        cell = cell.astimezone(UTC)
    return None if cell is None else str(cell)
