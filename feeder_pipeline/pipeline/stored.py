"""A study's database as the source of stages' inputs."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import pyarrow as pa

from feeder_pipeline.arrays import Floats, Ints
from feeder_pipeline.pipeline.inputs import Source
from feeder_pipeline.pipeline.stage import Node, Output, Stage, T, Task
from feeder_pipeline.pipeline.state.strategies import Work
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import readings
from feeder_pipeline.store.read_ahead import ReadAhead
from feeder_pipeline.store.series_tables import SYNCED
from feeder_pipeline.store.table import Grain, Table
from feeder_pipeline.study.grid import Grid, to_micros
from feeder_pipeline.study.series import Readings

CACHED_WINDOW_BYTES = 600_000_000


class Stored(Source):
    """For one step: it remembers what it has read, and misses what other steps store later."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace.study, workspace.catalog, workspace.run_cache)
        self.ledger, self._database = workspace.open_ledger(), workspace.database
        self._reader = ReadAhead(self._database, [entry.number for entry in self.catalog.feeders.values()])
        self._windows: dict[Grid, Stored] = {}

    def cut_to(self, grid: Grid) -> Self:
        """The same results, on a part of the study's grid."""
        part = copy(self)
        part.grid, part.step_cache, part._windows = grid, {}, {}
        return part

    def task_for(self, stage: Stage[T], feeder_id: str, months: Sequence[str]) -> Task[T]:
        """The computation, on no more of the history than these partitions need."""
        source: Stored = self
        if window := Work(stage, feeder_id, self, self.ledger).window_for(months):
            source = self._windows.setdefault(window, self.cut_to(window))
        return Work(stage, feeder_id, source, self.ledger).task()

    def computed(self, stage: Stage[T], feeder_id: str) -> Output[T] | None:
        if not self.ledger.outdated(stage, feeder_id):
            return None
        return Work(stage, feeder_id, self, self.ledger).task()()

    def stored(self, table: Table, feeder_id: str, columns: Sequence[str] = ()) -> pa.Table:
        grid, span = self.grid, None
        if grid is not self.catalog.grid and table.grain is Grain.SAMPLES:
            span = to_micros(grid.start), to_micros(grid.time_at(grid.size))
        return self._reader.rows(
            table.name, columns or list(table.columns), self.ledger.number(feeder_id), span
        )

    def details(self, table: Table, feeder_id: str) -> Mapping[str, Any]:
        return self.ledger.details(table.name, feeder_id)

    def readings(self, feeder_id: str) -> tuple[Readings, Ints]:
        entry, grid = self.catalog.feeders[feeder_id], self.grid
        since = (
            None if grid is self.catalog.grid else int(grid.micros[0]) - grid.step_micros - entry.hold_micros
        )
        found, files = readings.read_readings(
            self._reader, entry.number, entry.channels, self.catalog.last_micros, since
        )
        return found, self._precedence[files]

    def fleet(self, stage: Node) -> list[str]:
        failed, so_far = self.ledger.set_aside, stage.upstream | {stage.name}
        return [name for name in self.catalog.feeders if failed.get(name) not in so_far]

    def overlay(
        self, feeder_id: str, layers: Sequence[Table], base: tuple[Floats, Ints] | None = None
    ) -> tuple[Floats, Ints]:
        update = self.ledger.daily_update
        if not (update and self.grid is update.windows[0] and layers[0] is SYNCED):
            return super().overlay(feeder_id, layers, base)
        # The shortest window is read some ten times a run, and those of a fleet fit into memory.
        cached: dict[str, tuple[Floats, Ints]] = self.run_cache.setdefault(SYNCED, {})
        values, reasons = cached.get(feeder_id) or super().overlay(feeder_id, [SYNCED])
        if len(cached) * values.nbytes < CACHED_WINDOW_BYTES:
            cached[feeder_id] = values, reasons
        return super().overlay(feeder_id, layers[1:], (values.copy(), reasons.copy()))

    @cached_property
    def _precedence(self) -> Ints:
        return readings.read_precedence(self._database)
