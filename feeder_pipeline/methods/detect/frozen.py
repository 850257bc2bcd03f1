"""A relay that repeats its last reading."""

from datetime import timedelta

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, Mask, find_runs, on_any
from feeder_pipeline.methods.detect.base import DetectContext, Event
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.durations import describe_duration
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries

MIN_REPEATS = 3
# A standstill counts only if the readings would usually have changed this often meanwhile.
MIN_MISSED_CHANGES = 8
# A standstill that comes every so many days is the meter's habit, and a fault lasts several times as long.
HABIT_DAYS, HABIT_COUNT, BEYOND_HABIT = 10, 4, 3
BEYOND_USUAL_STEPS = 4


def find_frozen(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Reject readings that only repeat the previous one, on all channels or for long on one.

    The first reading of a run is real and stays, unless the readings jumped to it. A gap ends a run.
    An event's size is its hours.
    Channels that were stored on change repeat by design, and are left alone.
    """
    settings, grid = context.settings.frozen, series.grid
    rows = [row for row, channel in enumerate(series.channels) if channel not in series.traits.held_channels]
    values, channels = series.evidence[rows], tuple(series.channels[row] for row in rows)
    whole = _standstills(values, grid, settings.longer_than)
    events = [frozen_event(channels, grid, *run) for run in whole]
    for row, channel in enumerate(channels):
        for start, stop in _standstills(values[row, None], grid, settings.one_channel_longer_than):
            at_unity = channel in Quantity.POWER_FACTOR.channels and abs(values[row, start]) == 1
            if not at_unity and not any(min(stop, b) - max(start, a) > (stop - start) / 2 for a, b in whole):
                events.append(frozen_event((channel,), grid, start, stop))
    return events


def _standstills(values: Floats, grid: Grid, longer_than: timedelta) -> list[tuple[int, int]]:
    """Standing at zero is a dropout or an idle load, and is left to that detector."""
    same, known = values[:, 1:] == values[:, :-1], ~np.isnan(values)
    changed = ~same & known[:, 1:] & known[:, :-1]
    changes = np.count_nonzero(changed)
    starts, stops = find_runs(~on_any(changed) & on_any(same & (values[:, 1:] != 0)))
    lengths = stops - starts
    others = np.maximum(np.count_nonzero(on_any(known)) - lengths, 1)
    frozen = (
        (lengths >= max(grid.samples(longer_than), MIN_REPEATS))
        & (lengths * changes >= MIN_MISSED_CHANGES * others)
        & (changes >= 2 * MIN_MISSED_CHANGES)
    )
    habit, starts, stops = habitual_length(lengths, grid), starts[frozen], stops[frozen]
    if not len(starts):
        return []
    jumps_to, jumps_from = np.split(_jumps_after(values, np.r_[starts - 1, stops]), 2)
    frozen, firsts = (stops - starts >= BEYOND_HABIT * habit) | jumps_from, starts + 1 - jumps_to
    return list(zip(firsts[frozen].tolist(), (stops[frozen] + 1).tolist(), strict=True))


def _jumps_after(values: Floats, at: Ints) -> Mask:
    """A meter that reports only changes follows the load in small steps. A stuck one catches up in a jump."""
    stride = values.shape[1] // 2000 + 1
    usual = np.abs(values[:, 1::stride] - values[:, :-1:stride])
    usual = np.array([np.quantile(row[row > 0], 0.9) if (row > 0).any() else np.inf for row in usual])
    steps = np.abs(values.take(at + 1, axis=1, mode="clip") - values.take(at, axis=1, mode="clip"))
    return on_any(steps > BEYOND_USUAL_STEPS * usual[:, None])


def habitual_length(lengths: Ints, grid: Grid) -> int:
    """The length that these runs reach every `HABIT_DAYS` days."""
    rank = max(grid.day_count // HABIT_DAYS, HABIT_COUNT)
    return int(np.partition(lengths, -rank)[-rank]) if len(lengths) >= rank else 0


def frozen_event(channels: tuple[str, ...], grid: Grid, start: int, stop: int) -> Event:
    duration = (stop - start) * grid.step
    evidence = f"the same reading for {describe_duration(duration)}"
    return Event(Reason.FROZEN, start, stop, channels, size=duration / timedelta(hours=1), evidence=evidence)
