"""What users take: the clean series with its edits, and power."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Floats, Ints, Mask
from feeder_pipeline.methods.detect import Event
from feeder_pipeline.methods.fill import Fill, FillContext
from feeder_pipeline.methods.fill.clean_fill import fill_clean_series
from feeder_pipeline.methods.fill.context.backtest import Choices
from feeder_pipeline.methods.fill.rescaled import with_rescaled
from feeder_pipeline.methods.fill.revision import gaps_to_revise, overlaid
from feeder_pipeline.methods.planning.load import Edits
from feeder_pipeline.methods.sync import nearest_readings
from feeder_pipeline.pipeline.stage import Output, Stage, Task, count_by_month, span_of
from feeder_pipeline.pipeline.stages.fill_models import FillModels
from feeder_pipeline.pipeline.stages.masking import OutlierMaskedSeries
from feeder_pipeline.pipeline.stages.paper_fill import CurveDonors
from feeder_pipeline.pipeline.stages.series import FillingStage
from feeder_pipeline.store import codec
from feeder_pipeline.store.result_tables import CLEAN_SERIES_CHECKS, POWER_SERIES_CHECKS
from feeder_pipeline.store.series_tables import CLEAN, EDITS, POWER
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries


@dataclass(eq=False)
class CleanSeries(FillingStage):
    table = CLEAN
    is_heavy = True
    voids = (CLEAN_SERIES_CHECKS,)

    outlier_masked_series: OutlierMaskedSeries
    fill_models: FillModels
    curve_donors: CurveDonors

    def task(self, feeder_id: str) -> Task[FlaggedSeries]:
        masked, choices = self.outlier_masked_series.read(feeder_id), self.fill_models.read(feeder_id)
        measured, events = self._measured(feeder_id), self.outlier_masked_series.scale_events(feeder_id)
        if not (recent := self.workspace.daily_update):
            return partial(_clean, masked, measured, self._context(feeder_id), choices, events)
        earlier, reasons = codec.fill_of(self.stored_rows(feeder_id, (), EDITS), masked.series)
        revised = gaps_to_revise(masked, reasons, self.grid.position(recent.earlier_end))
        if not revised.any():
            return partial(_tabulate, with_rescaled(earlier, masked, events), masked.reasons, measured)
        return partial(_revise, masked, measured, self._context(feeder_id), choices, events, earlier, revised)

    def _context(self, feeder_id: str) -> FillContext:
        context = self.fill_models.context(feeder_id, self.fill_models.donors(feeder_id))
        return replace(context, weekday_curves=self.curve_donors.read(feeder_id))

    def load(self, feeder_id: str) -> FlaggedSeries:
        return self.outlier_masked_series.synced_series.load_tables(feeder_id, [CLEAN])

    def stored_span(self, feeder_id: str, grid: Grid) -> tuple[FlaggedSeries, Edits]:
        """What is stored of a part of the study's grid: the arguments of `feeder_load`."""
        channels, number = self.workspace.catalog.feeders[feeder_id].channels, self.number(feeder_id)
        rows = self.reader.rows(CLEAN.name, ["timestamp", "reasons", *channels], number, span_of(grid))
        columns = ["timestamp", "channel", "measured", "low", "high", "method"]
        edits = edits_of(self.reader.rows(EDITS.name, columns, number, span_of(grid)), channels, grid)
        return self.outlier_masked_series.synced_series.decode(feeder_id, rows, grid), edits

    def _measured(self, feeder_id: str) -> Floats:
        """The readings on the grid, also those that the zeros out of service replaced."""
        stage = self.outlier_masked_series.synced_series
        synced = stage.read(feeder_id).series
        if not synced.is_always_in_service:
            return nearest_readings(stage.raw_relays.read(feeder_id), self.grid)
        return synced.values


def edits_of(rows: pa.Table, channels: Sequence[str], grid: Grid) -> Edits:
    """From rows of `edits`, those that lie on the grid."""
    rows = rows.filter(pc.is_in(rows["channel"], pa.array(channels)))
    taken, at = codec.locate(rows, grid)
    measured, low, high = (
        codec.values_of(rows, [name])[0, taken]
        if name in rows.column_names
        else np.full(rows.num_rows, np.nan)[taken]
        for name in ("measured", "low", "high")
    )
    return Edits(
        row=pc.index_in(rows["channel"], pa.array(channels)).to_numpy()[taken],
        at=np.arange(grid.size)[at],
        measured=measured,
        low=low,
        high=high,
        is_rescaled=pc.is_in(rows["method"], pa.array(["scaled", "rescaled"])).to_numpy()[taken],
    )


def _clean(
    masked: FlaggedSeries, measured: Floats, context: FillContext, choices: Choices, events: list[Event]
) -> Output[FlaggedSeries]:
    return _tabulate(
        fill_clean_series(masked, measured, context, choices, events=events), masked.reasons, measured
    )


def _revise(
    masked: FlaggedSeries,
    measured: Floats,
    context: FillContext,
    choices: Choices,
    events: list[Event],
    earlier: Fill,
    revised: Mask,
) -> Output[FlaggedSeries]:
    new = fill_clean_series(masked, measured, context, choices, events=events, only=revised)
    return _tabulate(with_rescaled(overlaid(earlier, new, revised), masked, events), masked.reasons, measured)


def _tabulate(fill: Fill, reasons: Ints, measured: Floats) -> Output[FlaggedSeries]:
    clean = FlaggedSeries(fill.series, reasons)
    rows = {CLEAN: codec.series_rows(clean), EDITS: codec.edit_rows(fill, reasons, measured)}
    return Output(clean, rows, count_by_month(fill.series.grid, fill.method, fill.methods))


@dataclass(eq=False)
class PowerSeries(Stage[None]):
    table = POWER
    voids = (POWER_SERIES_CHECKS,)

    clean_series: CleanSeries

    def task(self, feeder_id: str) -> Task[None]:
        return partial(_power, self.clean_series.read(feeder_id).series)


def _power(series: FeederSeries) -> Output[None]:
    rows, grid = codec.power_rows(series), series.grid
    totals = rows.column_names[-3:]
    known = (
        np.array([rows[name].is_valid().to_numpy() for name in totals])
        * np.arange(1, 4, dtype=np.uint8)[:, None]
    )
    return Output(None, {POWER: rows}, count_by_month(grid, known, ["", *totals]))
