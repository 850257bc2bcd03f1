"""Random streams and noise."""

from datetime import timedelta
from zlib import crc32

import numpy as np
from numpy.random import Generator

from feeder_pipeline.arrays import Floats
from feeder_pipeline.study.grid import Grid

YEAR = timedelta(days=365.25)


def stream(seed: int, *purpose: str) -> Generator:
    """A generator for one purpose, so that drawing more for one changes no other."""
    return np.random.default_rng([seed, *(crc32(word.encode()) for word in purpose)])


def wander(rng: Generator, grid: Grid, memory: timedelta) -> Floats:
    """Noise of unit variance whose autocorrelation falls to 1/e after `memory`."""
    from scipy.signal import lfilter

    # Slow noise is drawn at knots and joined by lines, which is smoother and far cheaper.
    stride = max(grid.samples(memory) // 12, 1)
    kept = np.exp(-stride * grid.step / memory)
    shocks = rng.standard_normal(grid.size // stride + 2)
    shocks[1:] *= np.sqrt(1 - kept**2)
    knots = lfilter([1.0], [1.0, -kept], shocks)
    if stride == 1:
        return knots[: grid.size]
    return np.interp(np.arange(grid.size) / stride, np.arange(knots.size), knots)


def occurrences(rng: Generator, grid: Grid, *, per_year: float) -> int:
    """How often something with this mean rate happens within the grid."""
    return int(rng.poisson(per_year * (grid.size * grid.step / YEAR)))
