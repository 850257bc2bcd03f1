"""The utilities' best practice: a line across short gaps, and the mean of earlier days in the others.

As in Peppanen et al., "Handling Bad or Missing Smart Meter Data through Advanced Data Imputation",
section IV. Departure: days that lack the reading are stepped over, and a gap with no earlier day takes
the first days after it.
"""

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, divide
from feeder_pipeline.methods.fill.base import Fill, FillContext
from feeder_pipeline.methods.fill.interpolation import interpolate
from feeder_pipeline.methods.fill.linear import finish_with_lines
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.paper_fill_settings import BestPracticeSettings
from feeder_pipeline.study.series import FeederSeries


def fill_best_practice(series: FeederSeries, context: FillContext) -> Fill:
    """A line across gaps under two hours, and else the mean of the three days before."""
    grid, settings = series.grid, context.settings.best_practice
    estimates = np.empty(series.values.shape)
    for row, values in enumerate(series.evidence):
        estimates[row] = interpolate(values, max_samples=longest_line(grid, settings))
        if len(rest := np.flatnonzero(np.isnan(estimates[row]))):
            estimates[row, rest] = mean_of_earlier_days(
                grid.to_days(values), grid.cell[rest], count=settings.days
            )
    return finish_with_lines(Fill.of(series).then("best_practice", estimates), series)


def longest_line(grid: Grid, settings: BestPracticeSettings) -> int:
    """The most samples that are still interpolated."""
    return -grid.samples(-settings.interpolate_below) - 1


def mean_of_earlier_days(days: Floats, cells: Ints, *, count: int) -> Floats:
    """For cells of a table of days by slots, the mean of the last `count` readings in the same slot."""
    by_slot = days.T.ravel()
    known = np.flatnonzero(~np.isnan(by_slot))
    running = np.append(0, np.cumsum(by_slot[known], dtype=np.float64))
    day, slot = np.divmod(cells, days.shape[1])
    bounds = np.searchsorted(known, np.arange(days.shape[1] + 1) * len(days))
    first, stop = bounds[slot], np.searchsorted(known, slot * len(days) + day)
    stop = np.where(stop > first, stop, np.minimum(first + count, bounds[slot + 1]))
    start = np.maximum(stop - count, first)
    return divide(running[stop] - running[start], stop - start)
