"""A step of the pipeline that works feeder by feeder."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar, cast, get_type_hints

import numpy as np
import pyarrow as pa

from feeder_pipeline import __version__
from feeder_pipeline.arrays import Ints
from feeder_pipeline.pipeline.state.daily import DailyUpdate
from feeder_pipeline.pipeline.state.fingerprints import Days, Fingerprints, Scope, digest
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import results
from feeder_pipeline.store.read_ahead import ReadAhead
from feeder_pipeline.store.result_tables import SET_ASIDE_FEEDERS
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.table import Grain, Table
from feeder_pipeline.study.grid import Grid, to_micros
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
# Ends the fingerprint of what a daily update wrote. The next run over the whole history writes it again.
PROVISIONAL = "~"


class Daily(Enum):
    """What a stage does in a daily update."""

    WHOLE = auto()
    """The same as in any run."""
    WINDOW = auto()
    """It sees only the last weeks."""
    KEPT = auto()
    """Nothing: its last fit stands."""


@dataclass(eq=False)
class Stage(ABC, Generic[T]):
    """A lazy handle on an asset. A subclass names the stages that it reads as further fields.

    A task sees the feeder's whole history, or in a daily update its last weeks, and only then is its result
    cut into months. That is why a month's values do not depend on which other months were in the run.
    """

    table: ClassVar[Table]
    scope: ClassVar[Scope] = Scope.FLEET
    """From detection on, a feeder's results depend on its neighbours."""
    daily: ClassVar[Daily] = Daily.WINDOW
    is_heavy: ClassVar[bool] = False
    """Whether computing a feeder costs far more than sending it to another process."""
    voids: ClassVar[tuple[Table, ...]] = ()
    """The tables that describe this one's rows, and are emptied wherever those are replaced."""

    workspace: Workspace

    @classmethod
    def open(cls, workspace: Workspace, opened: dict[type, Any] | None = None) -> Self:
        """The stage with all those before it."""
        opened = {} if opened is None else opened
        if cls not in opened:
            hints = get_type_hints(cls)
            opened[cls] = cls(
                workspace, *(hints[each.name].open(workspace, opened) for each in fields(cls)[1:])
            )
        return cast(Self, opened[cls])

    @classmethod
    def after(cls, *inputs: Stage[Any]) -> Self:
        """The stage that reads these, given in the order of its fields."""
        return cls(inputs[0].workspace, *inputs)

    @abstractmethod
    def task(self, feeder_id: str) -> Task[T]:
        """Read the inputs now, and return the computation, which touches no database."""

    def task_for(self, feeder_id: str, months: Sequence[str]) -> Task[T]:
        """As `task`, on no more of the history than these partitions need."""
        fitting = (each for each in self._windowed if self.fits_window(feeder_id, months, each.grid))
        return next(fitting, self).task(feeder_id)

    @property
    def usual_size(self) -> int:
        """How many samples most tasks work on."""
        return next(iter(self._windowed), self).grid.size

    def fits_window(self, feeder_id: str, months: Sequence[str], window: Grid) -> bool:
        return self.grid.micros[self.grid.months[min(months)].start] >= window.micros[0]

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
        return self.workspace.grid

    @property
    def window(self) -> DailyUpdate | None:
        """The daily update that this stage is cut to, if it is."""
        return None if self.grid is self.workspace.catalog.grid else self.workspace.daily_update

    @property
    def mark(self) -> str:
        """What the fingerprints that it writes end in."""
        exact = self.daily is Daily.WHOLE or self.scope is Scope.MONTH
        return PROVISIONAL if self.workspace.daily_update and not exact else ""

    def number(self, feeder_id: str) -> int:
        return self.workspace.catalog.feeders[feeder_id].number

    def bounds(self, month: str) -> tuple[int, int]:
        """The microseconds that enclose a partition's rows."""
        return self.workspace.catalog.month_bounds.get(month, (0, 0))

    def stored_rows(
        self, feeder_id: str, columns: Sequence[str] = (), table: Table | None = None
    ) -> pa.Table:
        table = table or self.table
        span = span_of(self.grid) if self.window and table.grain is Grain.SAMPLES else None
        return self.reader.rows(table.name, columns or list(table.columns), self.number(feeder_id), span)

    @cached_property
    def reader(self) -> ReadAhead:
        return self.workspace.open_reader()

    def recipe(self, feeder_id: str) -> str:
        """A digest of everything but the data that the result depends on."""
        return self.workspace.memo(self.name, f"recipe {feeder_id}", lambda: self._recipe(feeder_id))

    def _recipe(self, feeder_id: str) -> str:
        workspace = self.workspace
        own = self.settings(workspace.settings_of(feeder_id))
        facts = (workspace.study.feeder(feeder_id), workspace.catalog.feeders[feeder_id].channels)
        return digest(__version__, self.name, own, facts, [stage.recipe(feeder_id) for stage in self.inputs])

    def fingerprints(self, feeder_id: str) -> dict[str, str]:
        """What the ledger must say of each of the feeder's partitions."""
        workspace = self.workspace
        days = workspace.memo("", "days", lambda: Days(workspace.catalog, workspace.study))
        prints = workspace.memo(
            self.name, "fingerprints", lambda: Fingerprints(days, self.scope, self.recipe)
        )
        return workspace.memo(
            self.name,
            f"fingerprints {feeder_id}",
            lambda: (
                prints.of_months(feeder_id)
                if self.partitioned
                else {ALL_MONTHS: prints.of_history(feeder_id)}
            ),
        )

    def outdated(self, feeder_id: str) -> list[str]:
        """The feeder's partitions that are missing or no longer follow from the study."""
        wanted, number, mark = self.fingerprints(feeder_id), self.number(feeder_id), self.mark
        if self.set_aside.get(feeder_id) == self.name:
            return list(wanted)
        if mark and self.daily is Daily.KEPT and self.has_earlier_fit(feeder_id):
            return []
        stored = {month: self.ledger.get((number, month), ("", ""))[0] for month in wanted}
        return [
            month for month, fingerprint in wanted.items() if stored[month].removesuffix(mark) != fingerprint
        ]

    def has_earlier_fit(self, feeder_id: str) -> bool:
        """Whether a whole-history result is stored that differs at most in its data."""
        stored = self.ledger.get((self.number(feeder_id), ALL_MONTHS), ("", ""))[0]
        return stored.startswith(f"{self.recipe(feeder_id)}:") and self.set_aside.get(feeder_id) != self.name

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
    def _windowed(self) -> list[Self]:
        """In a daily update, this stage cut to each window."""
        recent = self.workspace.daily_update if self.daily is Daily.WINDOW else None
        return [self.open(self.workspace.cut_to(window)) for window in (recent.windows if recent else ())]


def span_of(grid: Grid) -> tuple[int, int]:
    """The microseconds that enclose its samples."""
    return to_micros(grid.start), to_micros(grid.time_at(grid.size))


def count_by_month(grid: Grid, codes: Ints, names: Sequence[str]) -> dict[str, dict[str, int]]:
    """How often each code occurs in each month, under its name. Codes without a name are not counted."""
    counts: dict[str, dict[str, int]] = {}
    for month, span in grid.months.items():
        tally = counts[month] = {}
        for name, number in zip(names, np.bincount(codes[:, span].ravel()).tolist(), strict=False):
            if name and number:
                tally[name] = tally.get(name, 0) + number
    return counts
