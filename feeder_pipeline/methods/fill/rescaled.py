"""Giving rescaled readings their place among the estimates: a method and a band."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feeder_pipeline.arrays import Ints
from feeder_pipeline.methods.detect.base import Event
from feeder_pipeline.methods.fill.base import Fill, round_significant
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FlaggedSeries

RESCALED = "rescaled"


def with_rescaled(fill: Fill, masked: FlaggedSeries, events: Sequence[Event]) -> Fill:
    """The band of a rescaled reading is that of its factor. Where its direction is unsure, it spans both."""
    if not (repairs := [event for event in events if event.repaired]):
        return fill
    series = fill.series
    errors = np.zeros(series.values.shape, np.float32)
    either_way = np.zeros(series.values.shape, bool)
    for event in (event for event in repairs if event.factor_error):
        where = [series.channels.index(channel) for channel in event.channels], slice(event.start, event.stop)
        if event.kind is Reason.LOST_SIGN:
            either_way[where] = True
        else:
            errors[where] += event.factor_error or 0
    is_rescaled = np.isin(masked.reasons, (Reason.METER_ERROR, Reason.LOST_SIGN)) & ~masked.series.gaps
    values = series.values[is_rescaled]
    half_bands = np.abs(values) * errors[is_rescaled]
    low, high = (
        np.full(series.values.shape, np.nan) if each is None else each.copy()
        for each in (fill.low, fill.high)
    )
    low[is_rescaled] = np.minimum(round_significant(values - half_bands), values)
    high[is_rescaled] = np.maximum(round_significant(values + half_bands), values)
    either_way &= is_rescaled
    high[either_way] = np.maximum(-low[either_way], high[either_way])
    low[either_way] = -high[either_way]
    names = tuple(dict.fromkeys([*fill.methods, RESCALED]))
    method: Ints = np.where(is_rescaled, np.uint8(names.index(RESCALED)), fill.method)
    return replace(fill, method=method, methods=names, low=low, high=high)
