"""The usual value at each time of day, from nearby days of the same type."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import uniform_filter1d

from feeder_pipeline.arrays import Floats, Mask, mean_of_known
from feeder_pipeline.study.grid import Grid

# A day's weight falls by a factor of e over this many days.
FADE_DAYS, SLOW_FADE_DAYS = 20.0, 40.0
SPREAD_POOLING = 0.15
SAME_WEEKDAY, SAME_TYPE, OTHER_WEEKEND_DAY, OTHER_TYPE = 2.0, 1.0, 0.2, 0.05
# A time of day that no other day has falls back on the mean, which enters with this weight.
MEAN_WEIGHT = 1e-9


@lru_cache(maxsize=8)
def day_weights(grid: Grid, fade_days: float) -> Floats:
    """Days by days. A day has no weight in its own profile, so that it is judged as a missing day would be."""
    days, weekday = np.arange(grid.day_count, dtype=np.float32), grid.weekday
    apart, rest_day = np.abs(days[:, None] - days), np.maximum(weekday - 4, 0)
    likeness = np.select(
        [weekday[:, None] == weekday, rest_day[:, None] == rest_day, rest_day[:, None] * rest_day > 0],
        [SAME_WEEKDAY, SAME_TYPE, OTHER_WEEKEND_DAY],
        OTHER_TYPE,
    )
    # The slow tail keeps the middle of a gap of months from hanging on its two edges alone.
    weights = (likeness * (np.exp(-np.minimum(apart / fade_days, 30)) + 1e-3 / (1 + apart / 30) ** 2)).astype(
        np.float32
    )
    np.fill_diagonal(weights, 0)
    return weights


def day_profile(
    values: Floats, grid: Grid, known: Mask | None = None, *, fade_days: float = FADE_DAYS
) -> Floats:
    """For each row and sample, the weighted mean of the known values at that time on other days.

    `known` is one mask for all rows; by default each row uses its own readings.
    """
    mask = ~np.isnan(values) if known is None else known[None]
    counted = np.where(mask, values, np.float32(0))
    means = counted.sum(axis=1) / np.maximum(mask.sum(axis=1), 1).astype(np.float32)
    weights = day_weights(grid, fade_days)
    totals = weights @ grid.to_days(counted, empty=0)
    totals += MEAN_WEIGHT * means[:, None, None]
    totals /= weights @ grid.to_days(mask.astype(np.float32), empty=0) + MEAN_WEIGHT
    return grid.from_days(totals)


def usual_spread(residuals: Floats, grid: Grid) -> Floats:
    """The mean size of the rows' residuals at each time of day and year, drawn a little towards the overall one."""
    sizes = mean_of_known(np.abs(residuals)).astype(np.float32)
    overall = np.nanmean(sizes)
    usual = day_profile(np.minimum(sizes, 5 * overall)[None], grid, fade_days=SLOW_FADE_DAYS)[0]
    return (1 - SPREAD_POOLING) * smooth(usual, grid.slots_per_day / 12) + (SPREAD_POOLING * overall + 1e-5)


def towards_median(expected: Floats, values: Floats, spread: Floats, grid: Grid) -> Floats:
    """Shift a mean by a reweighted mean of its residuals, so that odd days and skewed errors pull it less."""
    residuals = np.nan_to_num(values - expected)
    weights = ~np.isnan(values) / np.maximum(np.abs(residuals), spread / 2)
    both = grid.to_days(np.concatenate([weights * residuals, weights]), empty=0)
    pooled = smooth(grid.from_days(day_weights(grid, SLOW_FADE_DAYS) @ both), grid.slots_per_day / 32)
    return expected + pooled[: len(values)] / (np.abs(pooled[len(values) :]) + 1e-3)


def smooth(values: Floats, samples: float) -> Floats:
    """A centred moving mean along the last axis."""
    return uniform_filter1d(values, int(samples) | 1, mode="nearest") if samples >= 2 else values


def smooth_known(values: Floats, known: Mask, samples: float) -> Floats:
    """The moving mean of the known values alone; 0 where there are none."""
    totals = smooth(np.where(known, values, np.float32(0)), samples)
    return totals / np.maximum(smooth(known.astype(np.float32), samples), 1e-3)
