"""A short autoregression, whose banded precision makes it cheap to continue readings into gaps."""

from datetime import timedelta

import numpy as np
from scipy import linalg

from feeder_pipeline.arrays import Floats, Ints, find_runs, run_positions
from feeder_pipeline.study.grid import Grid

ORDER = 3
# Further into a gap than this, a brief departure at its edge has faded.
EDGE_REACH = timedelta(hours=6)


def precision_by_distance(covariance: Floats) -> Floats:
    """Of the autoregression with this covariance at lags 0 to `ORDER`. A last zero stands for all further."""
    taps = np.append(1, -np.linalg.solve(linalg.toeplitz(covariance[:ORDER]), covariance[1:]))
    return np.append(np.correlate(taps, taps, "full")[ORDER:] / (taps @ covariance), 0)


def banded_factor(precision: Floats, unknown: Ints) -> Floats:
    """Cholesky's factor of that precision among the unknown samples."""
    bands = np.zeros((ORDER + 1, len(unknown)), order="F")
    for band, row in enumerate(bands[: len(unknown)]):
        count = len(unknown) - band
        row[:count] = precision.take(unknown[band:] - unknown[:count], mode="clip")
    return linalg.cholesky_banded(bands, overwrite_ab=True, lower=True, check_finite=False)


def from_edges(values: Floats, precision: Floats, grid: Grid) -> Floats:
    """The rows with their expectation in place of NaN."""
    # Zeros on both sides of each row let all rows be taken as one.
    padded = np.zeros((len(values), values.shape[1] + 2 * ORDER), np.float32)
    padded[:, ORDER:-ORDER] = values
    flat, reach = padded.ravel(), grid.samples(EDGE_REACH)
    starts, stops = find_runs(gaps := np.isnan(flat))
    if len(starts):
        flat[gaps] = 0
        heads = np.minimum(starts + reach, stops)
        tails = np.maximum(stops - reach, heads)
        near = run_positions(np.c_[starts, tails].ravel(), np.c_[heads, stops].ravel())
        offsets = np.arange(-ORDER, ORDER + 1)
        pull = precision[np.abs(offsets)] @ flat.take(near + offsets[:, None])
        flat[near] = linalg.cho_solve_banded(
            (banded_factor(precision, near), True), -pull, check_finite=False
        )
    return padded[:, ORDER:-ORDER]
