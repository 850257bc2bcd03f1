"""Steps of the load that were made while no readings came."""

from datetime import timedelta

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, find_runs, mean_of_known
from feeder_pipeline.methods.noise import MAD_TO_SIGMA
from feeder_pipeline.methods.reference.signals import block_means
from feeder_pipeline.study.grid import Grid

SHORTEST_GAP = timedelta(hours=3)
# Load also drifts during a gap, so such a step can only second a sharp one.
MAX_EVIDENCE = 14.0


def edges_in_gaps(residuals: Floats, grid: Grid) -> tuple[Ints, Floats, Floats]:
    """The middle of each gap, the step from the day of readings before it to the day after, and its evidence."""
    starts, stops = find_runs(np.isnan(residuals))
    long = (stops - starts >= grid.samples(SHORTEST_GAP)) & (starts > 0) & (stops < grid.size)
    starts, stops, day = starts[long], stops[long], grid.slots_per_day
    days = block_means(residuals, day)
    changes = np.abs(days[2:] - days[:-2])
    if not len(starts) or np.isnan(changes).all():
        return starts[:0], np.empty(0), np.empty(0)
    steps = np.array(
        [
            mean_of_known(residuals[stop : stop + day])
            - mean_of_known(residuals[max(start - day, 0) : start])
            for start, stop in zip(starts, stops, strict=True)
        ]
    )
    evidence = (steps / (MAD_TO_SIGMA * np.nanmedian(changes) + 1e-6)) ** 2 / 2
    return (starts + stops) // 2, steps, np.minimum(evidence, MAX_EVIDENCE)
