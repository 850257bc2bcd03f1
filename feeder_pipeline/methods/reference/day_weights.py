"""How much each day says about each other, applied without a table of days by days."""

from dataclasses import dataclass
from functools import lru_cache
from math import isqrt

import numpy as np

from feeder_pipeline.arrays import Floats
from feeder_pipeline.study.grid import Grid

SAME_WEEKDAY, SAME_TYPE, OTHER_WEEKEND_DAY, OTHER_TYPE = 2.0, 1.0, 0.2, 0.05
LEAST_BLOCK_DAYS = 32


@dataclass(frozen=True)
class DayWeights:
    """A weight is the likeness of two weekdays, times a fade with the days between them.

    A day has no weight in its own profile, so that it is judged as a missing day would be. Only the days of
    one block meet directly. Other blocks enter through three sums for each weekday: fading forwards, fading
    backwards, and the slow tail.
    """

    grid: Grid
    within: Floats
    """Blocks by days by days."""
    gather: Floats
    """Blocks by sums by days."""
    carry: Floats
    """The three kinds of sum by blocks by blocks."""
    scatter: Floats
    """Blocks by days by sums."""

    def sums(self, values: Floats) -> Floats:
        """For each row and sample, the weighted sum of the values at that time on other days."""
        rows, (blocks, days, _) = len(values), self.within.shape
        table = self.grid.to_days(values, empty=0, days=blocks * days).reshape(rows, blocks, days, -1)
        totals = self.within @ table
        sent = (self.gather @ table).reshape(rows, blocks, len(self.carry), -1)
        received = np.empty_like(sent)
        np.matmul(self.carry, sent.swapaxes(1, 2), out=received.swapaxes(1, 2))
        totals += np.matmul(self.scatter, received.reshape(rows, blocks, -1, table.shape[-1]), out=table)
        return self.grid.from_days(totals.reshape(rows, blocks * days, -1))


@lru_cache(maxsize=16)
def day_weights(grid: Grid, fade_days: float) -> DayWeights:
    """A day's weight falls by a factor of e over `fade_days`."""

    def fade(days: Floats) -> Floats:
        return np.exp(-np.minimum(days / fade_days, 30))

    def tail(days: Floats) -> Floats:
        """Keeps the middle of a gap of months from hanging on its two edges alone."""
        return 1e-3 / (1 + days / 30) ** 2

    blocks = -(-grid.day_count // max(LEAST_BLOCK_DAYS, isqrt(grid.day_count)))
    days = np.arange(-(-grid.day_count // blocks), dtype=float)
    weekday = np.resize(grid.weekday, (blocks, len(days)))
    is_weekday, likeness = np.eye(7)[weekday], _likeness()[weekday]
    apart = np.abs(days[:, None] - days)
    within = likeness @ is_weekday.swapaxes(1, 2) * (fade(apart) + tail(apart)) * (apart > 0)
    to_end, from_start = fade(len(days) - days)[:, None], fade(days)[:, None]
    gather = np.concatenate([is_weekday * to_end, is_weekday * from_start, is_weekday], axis=2)
    scatter = np.concatenate([likeness * from_start, likeness * to_end, likeness], axis=2)
    later = (np.arange(blocks)[:, None] - np.arange(blocks)) * float(len(days))
    across = fade(np.abs(later) - len(days))
    carry = np.array([across * (later > 0), across * (later < 0), tail(np.abs(later)) * (later != 0)])
    parts = within, gather.swapaxes(1, 2), carry, scatter
    return DayWeights(grid, *(np.ascontiguousarray(part, np.float32) for part in parts))


def _likeness() -> Floats:
    weekday = np.arange(7)
    rest_day = np.maximum(weekday - 4, 0)
    return np.select(
        [weekday[:, None] == weekday, rest_day[:, None] == rest_day, rest_day[:, None] * rest_day > 0],
        [SAME_WEEKDAY, SAME_TYPE, OTHER_WEEKEND_DAY],
        OTHER_TYPE,
    )
