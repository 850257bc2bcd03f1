"""The fill of Bacalhau and Fardin, a table for each of its stages."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Floats
from feeder_pipeline.methods.fill.bacalhau import fill_long_gaps
from feeder_pipeline.methods.fill.base import Fill
from feeder_pipeline.methods.fill.curve_donors import Lenders, borrow_curves, lacks_days
from feeder_pipeline.methods.fill.nssc import WeekdayCurves, fit_weekday_curves
from feeder_pipeline.methods.fill.phase_ratio import fill_short_gaps_and_phases
from feeder_pipeline.pipeline.stage import Daily, Output, Stage, Task, count_by_month
from feeder_pipeline.pipeline.stages.masking import OutlierMaskedSeries
from feeder_pipeline.pipeline.stages.series import FillingStage
from feeder_pipeline.pipeline.workers import SharedDict
from feeder_pipeline.store import codec
from feeder_pipeline.store.result_tables import CURVE_DONORS, WEEKDAY_CURVES
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.series_tables import NSSC_FILL, PHASE_RATIO_FILL, SYNCED
from feeder_pipeline.store.table import Table
from feeder_pipeline.study.method_settings import MethodSettings, NsscSettings
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries

Curves = dict[str, WeekdayCurves]
Shapes = dict[str, Floats]


@dataclass(eq=False)
class PhaseRatioFill(FillingStage):
    table = PHASE_RATIO_FILL

    outlier_masked_series: OutlierMaskedSeries

    def settings(self, settings: MethodSettings) -> object:
        return settings.fill.nssc, self.grid.holidays

    def task(self, feeder_id: str) -> Task[FlaggedSeries]:
        settings = self.workspace.settings_of(feeder_id).fill.nssc
        return partial(_fill_phases, self.outlier_masked_series.read(feeder_id), settings)

    def load(self, feeder_id: str) -> FlaggedSeries:
        return self.outlier_masked_series.synced_series.load_tables(feeder_id, [SYNCED, PHASE_RATIO_FILL])


def _fill_phases(masked: FlaggedSeries, settings: NsscSettings) -> Output[FlaggedSeries]:
    return _changes(PHASE_RATIO_FILL, fill_short_gaps_and_phases(masked.series, settings), masked)


def _changes(table: Table, fill: Fill, before: FlaggedSeries) -> Output[FlaggedSeries]:
    filled = FlaggedSeries(fill.series, before.reasons)
    differs = (before.reasons > np.uint8(Reason.NOT_COMMISSIONED)) | (before.reasons > 0) & ~fill.series.gaps
    differs[:, : fill.series.in_service_from] = differs[:, fill.series.in_service_until :] = False
    rows = codec.series_rows(filled, np.flatnonzero(differs.any(axis=0)))
    return Output(filled, {table: rows}, count_by_month(fill.series.grid, fill.method, fill.methods))


@dataclass(eq=False)
class OwnCurves(Stage[Curves]):
    table = WEEKDAY_CURVES
    daily = Daily.KEPT

    phase_ratio_fill: PhaseRatioFill

    def task(self, feeder_id: str) -> Task[Curves]:
        settings = self.workspace.settings_of(feeder_id).fill.nssc
        return partial(_fit_curves, self.phase_ratio_fill.read(feeder_id).series, settings)

    def load(self, feeder_id: str) -> Curves:
        rows = self.stored_rows(feeder_id).sort_by([("channel", "ascending"), ("weekday", "ascending")])
        shapes = rows["curve"].combine_chunks().flatten().to_numpy(zero_copy_only=False)
        days = rows["valid_days"].to_numpy().reshape(-1, 7)
        curves = map(WeekdayCurves, shapes.reshape(len(days), 7, -1), days)
        return dict(zip(rows["channel"].to_pylist()[::7], curves, strict=True))


def _fit_curves(series: FeederSeries, settings: NsscSettings) -> Output[Curves]:
    curves = fit_weekday_curves(series, settings)
    counts = {"curves": 7 * len(curves), "valid_days": sum(int(c.valid_days.sum()) for c in curves.values())}
    return Output(curves, {WEEKDAY_CURVES: _curve_rows(curves)}, {ALL_MONTHS: counts})


def _curve_rows(curves: Curves) -> pa.Table:
    shapes = np.concatenate([curve.shape for curve in curves.values()])
    return pa.table(
        {
            "channel": np.repeat(list(curves), 7),
            "weekday": np.tile(np.arange(7), len(curves)),
            "curve": pa.FixedSizeListArray.from_arrays(codec.numbers(shapes.ravel()), shapes.shape[1]),
            "valid_days": np.concatenate([curve.valid_days for curve in curves.values()]),
            "donor": pa.array([donor for curve in curves.values() for donor in curve.donors], pa.string()),
        }
    )


@dataclass(eq=False)
class CurveDonors(Stage[Shapes]):
    """Yields the curves to fill with: a feeder's own, and a donor's where those rest on too few days."""

    table = CURVE_DONORS
    daily = Daily.KEPT

    weekday_curves: OwnCurves
    phase_ratio_fill: PhaseRatioFill

    def task(self, feeder_id: str) -> Task[Shapes]:
        own = self.weekday_curves.read(feeder_id)
        least = self.workspace.settings_of(feeder_id).fill.nssc.min_valid_days
        if not lacks_days(own, least):
            return partial(Output, _shapes(own), {CURVE_DONORS: pa.table({})})
        return partial(_borrow, self.phase_ratio_fill.read(feeder_id).series, own, self._lenders, least)

    def load(self, feeder_id: str) -> Shapes:
        shapes = {
            channel: shape.copy() for channel, shape in _shapes(self.weekday_curves.read(feeder_id)).items()
        }
        for row in self.stored_rows(feeder_id).to_pylist():
            shapes[row["channel"]][row["weekday"]] = np.array(row["curve"], float)
        return shapes

    @cached_property
    def _lenders(self) -> Lenders:
        feeders = [name for name in self.workspace.catalog.feeders if not self.is_blocked(name)]
        return SharedDict(
            {self.workspace.study.feeder(name): self.weekday_curves.read(name) for name in feeders}
        )


def _shapes(curves: Curves) -> Shapes:
    return {channel: curve.shape for channel, curve in curves.items()}


def _borrow(series: FeederSeries, own: Curves, lenders: Lenders, min_valid_days: int) -> Output[Shapes]:
    curves = borrow_curves(series, own, lenders, min_valid_days=min_valid_days)
    rows = _curve_rows(curves)
    rows = rows.filter(rows["valid_days"].to_numpy() < min_valid_days)
    lent = rows.num_rows - rows["donor"].null_count
    counts = {"borrowed_curves": lent, "curves_without_donor": rows.num_rows - lent}
    return Output(_shapes(curves), {CURVE_DONORS: rows}, {ALL_MONTHS: counts})


@dataclass(eq=False)
class NsscFill(FillingStage):
    table = NSSC_FILL

    phase_ratio_fill: PhaseRatioFill
    curve_donors: CurveDonors

    def task(self, feeder_id: str) -> Task[FlaggedSeries]:
        return partial(_fill_days, self.phase_ratio_fill.read(feeder_id), self.curve_donors.read(feeder_id))


def _fill_days(before: FlaggedSeries, shapes: Shapes) -> Output[FlaggedSeries]:
    return _changes(NSSC_FILL, fill_long_gaps(Fill.of(before.series), shapes), before)
