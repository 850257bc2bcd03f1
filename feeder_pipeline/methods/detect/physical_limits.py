"""Readings that the network cannot produce (Bacalhau and Fardin, section 2.2)."""

from datetime import timedelta

import numpy as np

from feeder_pipeline.arrays import find_runs
from feeder_pipeline.methods.detect.base import DetectContext, Event, events_from_mask
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries

SUSTAINED = timedelta(minutes=30)


def find_beyond_limits(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Reject what lies outside `series.limits`. An event's size is how far outside.

    Unlike in the paper, a negative power factor is kept unless the settings call it invalid.
    """
    events = _sustained_overloads(series)
    for channel in series.channels:
        lowest, highest = series.limits(channel)
        values = series[channel]
        outside = (values < lowest) | (values > highest)
        outside[: series.in_service_from] = outside[series.in_service_until :] = False
        if outside.any():
            excess = values - np.clip(values, lowest, highest)
            evidence = f"outside {lowest:.5g} to {highest:.5g}"
            events += events_from_mask(Reason.PHYSICAL_LIMIT, channel, outside, excess, evidence)
    return events


def _sustained_overloads(series: FeederSeries) -> list[Event]:
    """Current over the ampacity on every phase for a while may be real, so the planner is told."""
    ampacity, rows = series.traits.ampacity_amps, series.rows(Quantity.CURRENT)
    if ampacity is None or not rows:
        return []
    currents, channels = series.values[rows], tuple(series.channels[row] for row in rows)
    events = []
    for start, stop in zip(*find_runs(currents.min(axis=0) > ampacity), strict=True):
        if stop - start >= max(series.grid.samples(SUSTAINED), 2):
            peak = float(currents[:, start:stop].max())
            evidence = f"up to {peak:.5g} A, with every phase over {ampacity:g} A: may be a real overload"
            events.append(
                Event(
                    Reason.PHYSICAL_LIMIT, start, stop, channels, peak - ampacity, evidence, needs_review=True
                )
            )
    return events
