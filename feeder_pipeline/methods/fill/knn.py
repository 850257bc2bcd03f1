"""The k nearest days.

Grigoras et al., "Missing Data Treatment of the Load Profiles in Distribution Networks", section III.
Departures: a day with a reading in every hour counts as complete; a day with no reading has no
distance, so it takes the nearest days of its weekday; and training minimises the absolute error,
because a percentage is unbounded near zero load. In a long history, a day is compared with the two years
around it.
"""

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, mean_of_known
from feeder_pipeline.methods.fill.base import Fill, FillContext
from feeder_pipeline.methods.fill.daily_records import HOURS, DailyRecords, calendar_distance, nearest
from feeder_pipeline.methods.fill.linear import finish_with_lines
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.paper_fill_settings import KnnSettings
from feeder_pipeline.study.series import FeederSeries

PAPER_K = 4
TRAINING_GAP_HOURS = (3, 5, 9)


def fill_knn(series: FeederSeries, context: FillContext) -> Fill:
    """The mean or median of the complete days that are most like what was read of the damaged one."""
    grid, settings = series.grid, context.settings.knn
    estimates = np.full(series.values.shape, np.nan)
    for quantity in series.quantities:
        k = settings.k
        for row in series.rows(quantity):
            if not len(gaps := np.flatnonzero(series.gaps[row])):
                continue
            records = DailyRecords.of(series.evidence[row], grid)
            if len(records.complete):
                k = k or choose_k(records.hourly[records.complete], settings)
                estimates[row, gaps] = _average(_neighbours_readings(records, grid, gaps, k), settings)
    return finish_with_lines(Fill.of(series).then("knn", estimates), series)


def squared_distances(damaged: Floats, complete: Floats) -> Floats:
    """Damaged by complete days: the squared Euclidean distance over the hours that the damaged one has."""
    # Centring keeps the digits that tell two days of nearly constant voltage apart.
    centre = complete.mean(axis=0)
    seen = ~np.isnan(damaged)
    damaged, complete = np.where(seen, damaged - centre, 0), complete - centre
    crossed = np.hstack([seen, -2 * damaged]) @ np.hstack([complete**2, complete]).T
    return crossed + (damaged**2).sum(axis=1, keepdims=True)


def choose_k(complete: Floats, settings: KnnSettings) -> int:
    """The k that best restores 3, 5 and 9 hidden hours of each training day from the other days."""
    count, hours = complete.shape
    if count < 2:
        return PAPER_K
    training = np.linspace(0, count - 1, min(settings.training_days, count)).round().astype(int)
    tested = np.repeat(training, len(TRAINING_GAP_HOURS))
    lengths = np.maximum(np.tile(TRAINING_GAP_HOURS, len(training)) * hours // HOURS, 1)
    # A stride of 7 hours moves the gaps through every time of day.
    since_start = np.arange(hours) - (7 * np.arange(len(tested)) % (hours - lengths + 1))[:, None]
    hidden = (since_start >= 0) & (since_start < lengths[:, None])
    distances = squared_distances(np.where(hidden, np.nan, complete[tested]), complete)
    distances[np.arange(len(tested)), tested] = np.inf
    ranked = np.argsort(distances, axis=1)[:, : min(settings.max_k, count - 1)]
    trial, hour = np.nonzero(hidden)
    candidates, truth = complete[ranked[trial].T, hour], complete[tested[trial], hour]
    errors = [np.abs(_average(candidates[: k + 1], settings) - truth).sum() for k in range(len(candidates))]
    return int(np.argmin(errors)) + 1


def _neighbours_readings(records: DailyRecords, grid: Grid, gaps: Ints, k: int) -> Floats:
    """Neighbours by gaps."""

    def distances(damaged: Ints, complete: Ints) -> Floats:
        hourly = records.hourly[damaged]
        result = squared_distances(hourly, records.hourly[complete])
        blank = np.isnan(hourly).all(axis=1)
        result[blank] = calendar_distance(grid, damaged[blank], complete)
        result[damaged[:, None] == complete] = np.inf
        return result

    day = grid.day[gaps]
    damaged = np.flatnonzero(np.bincount(day))
    found = nearest(distances, damaged, records.complete, k)
    neighbours = np.zeros((found.shape[1], grid.day_count), int)
    neighbours[:, damaged] = found.T
    return records.days.take(neighbours.take(day, axis=1) * grid.slots_per_day + grid.slot[gaps])


def _average(readings: Floats, settings: KnnSettings) -> Floats:
    """Over the first axis, of the neighbours that have the reading."""
    if settings.average == "mean":
        return mean_of_known(readings)
    # NaN sorts last. numpy's nanmedian is many times slower on short columns, and warns on empty ones.
    known = (~np.isnan(readings)).sum(axis=0)
    middle = np.array([np.maximum(known - 1, 0) // 2, known // 2])
    return np.take_along_axis(np.sort(readings, axis=0), middle, axis=0).mean(axis=0)
