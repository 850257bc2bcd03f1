"""The baselines that any method has to beat."""

import numpy as np

from feeder_pipeline.arrays import Floats
from feeder_pipeline.methods.fill.base import Fill, FillContext
from feeder_pipeline.methods.fill.interpolation import interpolated
from feeder_pipeline.study.series import FeederSeries


def fill_naive(series: FeederSeries, context: FillContext) -> Fill:
    """Carry the last reading forward. A gap at the start takes the first reading."""
    return Fill.of(series).then("naive", _carry(series.evidence, axis=1))


def fill_last_week(series: FeederSeries, context: FillContext) -> Fill:
    """Repeat the latest reading at the same time of the week, or else the first one to come."""
    days = series.grid.to_days(series.evidence)
    for weekday in range(7):
        days[:, weekday::7] = _carry(days[:, weekday::7], axis=1)
    fill = Fill.of(series).then("last_week", series.grid.from_days(days))
    return fill.then("interpolation", interpolated(fill.series))


def _carry(values: Floats, axis: int) -> Floats:
    if not values.size:
        return values
    known = ~np.isnan(values)
    positions = np.expand_dims(np.arange(values.shape[axis]), [a for a in range(values.ndim) if a != axis])
    first = known.argmax(axis=axis, keepdims=True)
    latest = np.maximum.accumulate(np.where(known, positions, first), axis=axis)
    return np.take_along_axis(values, latest, axis=axis)
