"""Whole days that a historian counted twice, or only half."""

import numpy as np

from feeder_pipeline.arrays import Ints
from feeder_pipeline.methods.detect.base import DetectContext, Event
from feeder_pipeline.methods.detect.factors import (
    SEASON,
    LogLoad,
    channels_scaled,
    repair,
    whole_factor,
)
from feeder_pipeline.methods.reference.signals import LOAD, kind_of
from feeder_pipeline.study.series import FeederSeries

# The least step that is looked at, as a logarithm.
LEAST_STEP = 0.45
LONGEST_DAYS = 62
# A load that steps so far at one time of day on more days than this does so by itself.
MAX_SHARE_OF_DAYS, MAX_STEPS = 0.05, 8


def find_doubled_days(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Rescale days that begin and end, at the same time of day, with steps of exactly one whole factor.

    A switching crew would have to match both the minute and the load. The size is the factor.
    """
    quantity = next((each for each in series.quantities if kind_of(each) == LOAD), None)
    if quantity is None or not (rows := series.measured_rows(quantity)):
        return []
    grid, events = series.grid, []
    load = LogLoad.of(sum(context.corrected(series, row) for row in rows), grid)  # type: ignore[arg-type]
    taken_until = 0
    for start, stop in _matching_steps(load):
        ratio = whole_factor(load, start, stop) if start >= taken_until else None
        if ratio and (factor := ratio.as_round()) and _is_the_odd_side(load, start, stop, factor):
            channels, taken_until = channels_scaled(series, start, stop, factor), stop
            why = "whole days to the minute"
            events += [repair(start, stop, channels, ratio, grid, why)] if channels else []
    return events


def _matching_steps(load: LogLoad) -> list[tuple[int, int]]:
    """Each large step with the next at that time of day, if that goes the other way."""
    grid, steps = load.grid, np.diff(load.logs)
    found: Ints = np.flatnonzero((np.abs(steps) > LEAST_STEP) & (np.diff(load.at) == 1))
    at, rises = load.at[found + 1], steps[found] > 0
    counts = np.bincount(grid.slot[at], minlength=grid.slots_per_day)
    is_rare = counts[grid.slot[at]] <= max(MAX_STEPS, MAX_SHARE_OF_DAYS * grid.day_count)
    order = np.flatnonzero(is_rare)[np.argsort(grid.slot[at[is_rare]], kind="stable")]
    firsts, lasts = order[:-1], order[1:]
    matches = (grid.slot[at[firsts]] == grid.slot[at[lasts]]) & (rises[firsts] != rises[lasts])
    matches &= grid.day[at[lasts]] - grid.day[at[firsts]] <= LONGEST_DAYS
    return sorted(zip(at[firsts[matches]].tolist(), at[lasts[matches]].tolist(), strict=True))


def _is_the_odd_side(load: LogLoad, start: int, stop: int, factor: float) -> bool:
    """The days between two doubled ones lie between matching steps too, and look halved."""
    first, last, reach = load.position(start), load.position(stop), load.grid.samples(SEASON)
    around = np.r_[max(first - reach, 0) : first, last : min(last + reach, len(load))]
    departure = load.level(first, last) - np.median(load.shapeless[around])
    return bool(departure / np.log(factor) > 0.5)
