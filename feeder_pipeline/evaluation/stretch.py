"""Finding the part of a series that is clean enough to serve as the truth."""

from datetime import timedelta

import numpy as np

from feeder_pipeline.study.grid import DAY
from feeder_pipeline.study.series import FeederSeries

PREFERRED_MIN_DAYS = 28
MIN_DAYS = 2
CLEAN_SHARE = 0.98
USABLE_SHARE = 0.5


def find_clean_stretch(series: FeederSeries, *, longest: timedelta) -> slice | None:
    """The longest window of local days that is 98% complete, or else the most complete four weeks.

    Only where that is more than half empty, or the series is shorter, does the window shrink further.
    None if not even two days will do. A day on which nothing moves counts as empty: it tests no filler.
    """
    if not series.values.size:
        return None
    day_starts = np.flatnonzero(np.diff(series.grid.day, prepend=-1))
    edges = np.append(day_starts, series.grid.size)
    evidence = series.evidence
    readings = np.add.reduceat(~np.isnan(evidence), day_starts, axis=1, dtype=np.int64)
    if series.grid.slots_per_day > 1:
        highest, lowest = (extreme.reduceat(evidence, day_starts, axis=1) for extreme in (np.fmax, np.fmin))
        readings *= (highest > lowest).any(axis=0)
    readings = readings[readings.any(axis=1)]
    if not len(readings):
        return None
    present = np.append(0, np.cumsum(readings.sum(axis=0)))
    for days in range(min(longest // DAY, len(day_starts)), MIN_DAYS - 1, -1):
        shares = (present[days:] - present[:-days]) / (len(readings) * (edges[days:] - edges[:-days]))
        first = int(shares.argmax())
        if shares[first] >= CLEAN_SHARE or (days <= PREFERRED_MIN_DAYS and shares[first] > USABLE_SHARE):
            return slice(int(edges[first]), int(edges[first + days]))
    return None
