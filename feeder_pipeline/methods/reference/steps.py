"""How strongly a series suggests a step at each sample.

The means before and after a sample are compared over several widths. Each comparison is weighed by its own
scatter at that time, under a heavy-tailed distribution, so that no single width can decide: a spike shows
only at the narrowest, and a hot week only at the widest. A step shows at all of them, with the same size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from scipy.ndimage import maximum_filter1d

from feeder_pipeline.arrays import Floats, Ints, mean_of_known
from feeder_pipeline.methods.reference.profile import smooth, usual_spread
from feeder_pipeline.methods.reference.signals import coarse_grid, coarsen, refine
from feeder_pipeline.study.grid import DAY, Grid

DEGREES_OF_FREEDOM = 5.0
LEAST_SCATTER = 0.002
# Beyond this width the time of day no longer matters, and the scatter is taken over this many widths.
DAILY_PATTERN_UP_TO, WIDTHS_POOLED = timedelta(hours=12), 30


@dataclass(frozen=True)
class Contrast:
    """At each sample, the mean from there on less the mean before it. Zero where there is no reading."""

    values: Floats
    scatter: Floats

    @classmethod
    def of(cls, residuals: Floats, grid: Grid, width: timedelta, weights: Floats | None = None) -> "Contrast":
        """The windows step over gaps, and a gap that is long for their width makes them less certain."""
        known, count = ~np.isnan(residuals), max(grid.samples(width), 1)
        at = np.flatnonzero(known)
        index = np.arange(len(at), dtype=np.float32)
        before, after = np.clip(index, 1, count), np.clip(len(at) - index, 1, count)
        if weights is None:
            sums, totals = _sums_around(residuals[known], count), (before, after)
        else:
            sums = _sums_around((residuals * weights)[known], count)
            totals = _sums_around(weights[known], count, least=1e-9)
        values = np.full(grid.size, np.nan, np.float32)
        values[known] = sums[1] / totals[1] - sums[0] / totals[0]
        values[at[0]] = 0
        scatter, skipped = (
            _scatter(values, grid, width),
            np.diff(at, prepend=at[0] - 1).astype(np.float32) - 1,
        )
        scatter[known] *= np.sqrt((count + skipped) / np.minimum(before, after))
        values[~known] = 0
        return cls(values, scatter)


def _sums_around(values: Floats, count: int, least: float = 0) -> tuple[Floats, Floats]:
    """For each value, the sum of the `count` before it, and of the `count` from it on."""
    totals = np.zeros(len(values) + 2 * count + 1)
    totals[count + 1 : -count] = values
    np.cumsum(totals, out=totals)
    sums = (totals[count:] - totals[:-count]).astype(np.float32) + least
    return sums[: len(values)], sums[count : count + len(values)]


def _scatter(values: Floats, grid: Grid, width: timedelta) -> Floats:
    sizes, coarse = np.abs(values), coarse_grid(grid)
    sample = sizes[~np.isnan(sizes)]
    typical, high = np.quantile(sample[:: len(sample) // 5000 + 1], [0.5, 0.9]).astype(np.float32)
    if width <= DAILY_PATTERN_UP_TO:
        usual = usual_spread(coarsen(np.minimum(sizes, 2 * high), grid)[None], coarse)
    else:
        capped = np.nan_to_num(coarsen(np.minimum(sizes, 3 * typical), grid), nan=typical)
        usual = smooth(capped, min(coarse.samples(WIDTHS_POOLED * width), coarse.samples(180 * DAY)))
    return refine(np.sqrt((1.1 * usual) ** 2 + LEAST_SCATTER**2), grid)


def weigh(contrasts: Sequence[Contrast], at: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
    """At these samples: the likeliest size of a step, and the log-likelihood ratio of that step to none."""
    values = np.array([contrast.values[at] for contrast in contrasts])
    spreads = DEGREES_OF_FREEDOM * np.array([contrast.scatter[at] for contrast in contrasts]) ** 2
    weights = 1 / spreads
    for _ in range(3):
        sizes = (weights * values).sum(axis=0) / weights.sum(axis=0)
        weights = 1 / (spreads + (values - sizes) ** 2)
    return sizes, (DEGREES_OF_FREEDOM + 1) / 2 * np.log((spreads + values**2) * weights).sum(axis=0)


def change_during(values: Floats, start: int, stop: int, flank: int) -> Floats:
    """By row, the mean in a span less that of so many samples on both sides. NaN if either is unknown."""
    around = np.hstack([values[:, max(start - flank, 0) : start], values[:, stop : stop + flank]])
    return mean_of_known(values[:, start:stop], axis=1) - mean_of_known(around, axis=1)


def strongest(evidence: Floats, at_least: float, within: int) -> Ints:
    """The samples with at least this much evidence, and with none stronger within so many samples."""
    at = np.flatnonzero((evidence >= at_least) & (evidence == maximum_filter1d(evidence, 2 * within + 1)))
    return at[np.diff(at, prepend=-within - 1) > within]
