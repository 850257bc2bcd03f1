"""The fill that gives the clean series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.methods.detect.base import Event, on_one_scale
from feeder_pipeline.methods.detect.overrides import rescale
from feeder_pipeline.methods.fill import FILLERS, Fill, FillContext
from feeder_pipeline.methods.fill.base import round_significant
from feeder_pipeline.methods.fill.context.backtest import Choices
from feeder_pipeline.methods.fill.context.filler import CONTEXT, BacktestedFill
from feeder_pipeline.methods.fill.generator import as_generator
from feeder_pipeline.methods.fill.rescaled import with_rescaled
from feeder_pipeline.methods.fill.transfer_detail import with_transfer_detail
from feeder_pipeline.study.channels import LOAD_QUANTITIES
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries

# As a share of the range of the readings.
MAX_BEYOND_READINGS = 0.3


def fill_clean_series(
    masked: FlaggedSeries,
    measured: Floats,
    context: FillContext,
    choices: Choices | None = None,
    *,
    events: Sequence[Event] = (),
    only: Mask | None = None,
) -> Fill:
    """Fill by the method that the settings name. Without `choices`, the feeder is backtested first."""
    levelled = on_one_scale(masked.series, events)
    job = BacktestedFill(levelled, context, FILLERS, context.settings.method, only=only)
    fill = _within_experience(job.fill(job.backtest() if choices is None else choices), levelled)
    if levelled is not masked.series:
        fill = _on_own_scales(fill, masked.series, events)
    if context.settings.method == CONTEXT:
        read = rescale(masked.series.with_values(measured), events).values
        fill = with_transfer_detail(fill, masked.reasons, read)
    fill = as_generator(fill, masked.series, context.weather)
    return with_rescaled(fill, masked, events)


def _within_experience(fill: Fill, readings: FeederSeries) -> Fill:
    """No estimate of the load lies far outside the accepted readings, or flows in a direction that none does."""
    values = fill.series.values.copy()
    low, high = (None if edge is None else edge.copy() for edge in (fill.low, fill.high))
    for row in readings.rows(*LOAD_QUANTITIES):
        lowest, highest = (extreme.reduce(readings.evidence[row]) for extreme in (np.fmin, np.fmax))
        margin, at = MAX_BEYOND_READINGS * (highest - lowest), np.flatnonzero(fill.method[row])
        floor = max(lowest - margin, 0) if lowest >= 0 else lowest - margin
        ceiling = min(highest + margin, 0) if highest <= 0 else highest + margin
        values[row, at] = np.clip(values[row, at], *round_significant(np.array([floor, ceiling])))
        if low is not None and high is not None:
            low[row, at] = np.clip(low[row, at], 0 if lowest >= 0 else -np.inf, values[row, at])
            high[row, at] = np.clip(high[row, at], values[row, at], 0 if highest <= 0 else np.inf)
    return replace(fill, series=fill.series.with_values(values), low=low, high=high)


def _on_own_scales(fill: Fill, masked: FeederSeries, events: Sequence[Event]) -> Fill:
    """Undo `on_one_scale`, so that each estimate fits the readings beside it."""
    factors = on_one_scale(masked.with_values(np.ones(masked.values.shape)), events).values
    values = np.where(masked.gaps, round_significant(fill.series.values / factors), masked.values)
    if fill.low is None or fill.high is None:
        return replace(fill, series=masked.with_values(values))
    edges = round_significant(np.array([fill.low, fill.high]) / factors)
    return replace(fill, series=masked.with_values(values), low=edges.min(axis=0), high=edges.max(axis=0))
