"""From stored readings to series on the grid."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Floats, Ints
from feeder_pipeline.methods.duplicates import merge_duplicates
from feeder_pipeline.methods.finer_readings import lost_peaks
from feeder_pipeline.methods.sync import synchronise
from feeder_pipeline.methods.traits import with_traits
from feeder_pipeline.pipeline.stage import Output, Stage, Task, count_by_month
from feeder_pipeline.pipeline.state.fingerprints import Scope
from feeder_pipeline.store import codec, readings, results
from feeder_pipeline.store.series_tables import (
    MASKED,
    MERGED_COUNT,
    NSSC_FILL,
    PHASE_RATIO_FILL,
    RAW_RELAYS,
    SYNCED,
)
from feeder_pipeline.store.table import Table
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries, Readings, Traits
from feeder_pipeline.study.topology import Feeder

KEPT_WINDOW_BYTES = 600_000_000
REASON_LABELS = [reason.label for reason in Reason]


@dataclass(eq=False)
class RawRelays(Stage[Readings]):
    """Stores only the instants at which readings conflict; its view takes the rest from `readings`."""

    table = RAW_RELAYS
    scope = Scope.MONTH

    def task(self, feeder_id: str) -> Task[Readings]:
        bounds = {month: self.bounds(month) for month in self.grid.months}
        return partial(_merge, *self._readings(feeder_id), bounds)

    def read(self, feeder_id: str) -> Readings:
        return merge_duplicates(*self._readings(feeder_id)).readings

    def bounds(self, month: str) -> tuple[int, int]:
        """The first and last sample may take a reading from just outside the study's months."""
        months, margin = self.workspace.catalog.months, self.grid.step_micros // 2
        start, stop = super().bounds(month)
        return start - margin * (month == months[0]), stop + margin * (month == months[-1])

    def _readings(self, feeder_id: str) -> tuple[Readings, Ints]:
        catalog = self.workspace.catalog
        entry = catalog.feeders[feeder_id]
        since = int(self.grid.micros[0]) - self.grid.step_micros - entry.hold_micros if self.window else None
        stored, files = readings.read_readings(
            self.reader, entry.number, entry.channels, catalog.last_micros, since
        )
        return stored, self._precedence[files]

    @cached_property
    def _precedence(self) -> Ints:
        return readings.read_precedence(self.workspace.database)


def _merge(stored: Readings, precedence: Ints, bounds: dict[str, tuple[int, int]]) -> Output[Readings]:
    merged, duplicated, lost = merge_duplicates(stored, precedence)
    instants = {
        "readings": merged.micros,
        "duplicates": stored.micros[duplicated],
        "conflicts": stored.micros[lost],
        MERGED_COUNT: np.unique(stored.micros[1:][np.diff(stored.micros) == 0]),
    }
    counts = {}
    for month, edges in bounds.items():
        counts[month] = {name: int(np.diff(np.searchsorted(at, edges))[0]) for name, at in instants.items()}
        if not counts[month][MERGED_COUNT]:
            del counts[month][MERGED_COUNT]
    conflicts = np.searchsorted(merged.micros, np.unique(instants["conflicts"]))
    return Output(merged, {RAW_RELAYS: codec.reading_rows(merged, conflicts)}, counts)


@dataclass(eq=False)
class SyncedSeries(Stage[FlaggedSeries]):
    table = SYNCED
    scope = Scope.MONTH
    voids = (MASKED, PHASE_RATIO_FILL, NSSC_FILL)

    raw_relays: RawRelays

    def settings(self, settings: MethodSettings) -> object:
        return settings.voltage_basis, settings.power_factor_sign, settings.limits, settings.detect.preset

    def task(self, feeder_id: str) -> Task[FlaggedSeries]:
        feeder, settings = self.workspace.study.feeder(feeder_id), self.workspace.settings_of(feeder_id)
        details = self.details.get(self.number(feeder_id)) if self.window else None
        return partial(_synchronise, self.raw_relays.read(feeder_id), feeder, self.grid, settings, details)

    def load(self, feeder_id: str) -> FlaggedSeries:
        return self.load_tables(feeder_id, [SYNCED])

    def load_tables(self, feeder_id: str, layers: Sequence[Table]) -> FlaggedSeries:
        """A series of this feeder from tables on the grid, each laid over those before it."""
        channels = self.workspace.catalog.feeders[feeder_id].channels
        columns, base = ["timestamp", "reasons", *channels], None
        if (recent := self.window) and self.grid == recent.windows[0] and layers[0] is SYNCED:
            # A daily update reads each window some ten times, and those of a fleet fit into memory.
            kept: dict[str, tuple[Floats, Ints]] = self.workspace.memo(self.name, "windows", dict)
            found = kept.get(feeder_id) or codec.overlay(
                [self.stored_rows(feeder_id, columns)], channels, self.grid
            )
            if len(kept) * found[0].nbytes < KEPT_WINDOW_BYTES:
                kept[feeder_id] = found
            base, layers = (found[0].copy(), found[1].copy()), layers[1:]
        rows = [self.stored_rows(feeder_id, columns, table) for table in layers]
        return self._series(feeder_id, self.grid, *codec.overlay(rows, channels, self.grid, base))

    def decode(self, feeder_id: str, rows: pa.Table, grid: Grid) -> FlaggedSeries:
        channels = self.workspace.catalog.feeders[feeder_id].channels
        return self._series(feeder_id, grid, *codec.overlay([rows], channels, grid))

    def _series(self, feeder_id: str, grid: Grid, values: Floats, reasons: Ints) -> FlaggedSeries:
        channels = self.workspace.catalog.feeders[feeder_id].channels
        feeder = self.workspace.study.feeder(feeder_id)
        return FlaggedSeries(
            FeederSeries(
                feeder, grid, channels, values, _traits_in(self.details.get(self.number(feeder_id), {}))
            ),
            reasons,
        )

    @cached_property
    def details(self) -> dict[int, dict[str, Any]]:
        return results.read_details(self.workspace.database, self.name)


def _traits_in(details: Mapping[str, Any]) -> Traits:
    traits = details.get("traits", {})
    return Traits(**traits | {name: tuple(each) for name, each in traits.items() if isinstance(each, list)})


def _synchronise(
    raw: Readings, feeder: Feeder, grid: Grid, settings: MethodSettings, details: Mapping[str, Any] | None
) -> Output[FlaggedSeries]:
    """`details` hold the traits, if the grid is too short to tell them."""
    synced = synchronise(raw, feeder, grid)
    if details is None:
        series, remarks = with_traits(synced.series, settings)
        details = {"traits": asdict(series.traits), "remarks": remarks + lost_peaks(raw, series)}
    synced = FlaggedSeries(replace(synced.series, traits=_traits_in(details)), synced.reasons)
    counts = count_by_month(grid, synced.reasons, ["measured", *REASON_LABELS[1:]])
    return Output(synced, {SYNCED: codec.series_rows(synced)}, counts, details)
