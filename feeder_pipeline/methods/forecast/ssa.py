"""Singular spectrum analysis with automatic grouping (section 3.1).

The paper decomposes the whole series, which leaks the future into every input. Here the eigenvectors come from
the learning period, and each day's components from the hours up to that day.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigh
from scipy.signal import fftconvolve
from scipy.sparse.csgraph import connected_components

from feeder_pipeline.arrays import Floats, Ints

WINDOW_HOURS = 672
GROUPING_CORRELATION = 0.6
# The paper reads the number of eigentriples off a plot.
EXPLAINED_SHARE = 0.9
MAX_EIGENTRIPLES = 30
WINDOWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Spectrum:
    vectors: Floats
    """The leading eigenvectors as rows, largest first."""
    group: Ints
    """By eigenvector."""

    @property
    def group_count(self) -> int:
        return int(self.group.max()) + 1

    def reconstruction(self, length: int, positions: Ints) -> Floats:
        """The linear map from a series of `length` to its components at `positions`.

        Groups by positions by length. It does the diagonal averaging, and the last group is the residual.
        """
        window = self.vectors.shape[1]
        maps = np.zeros((self.group_count + 1, len(positions), length))
        for group in range(self.group_count):
            vectors = self.vectors[self.group == group]
            projection = vectors.T @ vectors
            for start in range(length - window + 1):
                inside = (positions >= start) & (positions < start + window)
                maps[group, inside, start : start + window] += projection[positions[inside] - start]
        maps /= _windows_covering(length, window)[positions, None]
        maps[-1] = -maps.sum(axis=0)
        maps[-1, np.arange(len(positions)), positions] += 1
        return maps


def fit_spectrum(series: Floats, *, window: int = WINDOW_HOURS, share: float = EXPLAINED_SHARE) -> Spectrum:
    """The eigentriples that explain `share` of a centred series without gaps, grouped by w-correlation."""
    trajectory = sliding_window_view(series, window)
    lagged = np.zeros((window, window))
    for first in range(0, len(trajectory), WINDOWS_AT_ONCE):
        block = np.ascontiguousarray(trajectory[first : first + WINDOWS_AT_ONCE])
        lagged += block.T @ block
    values, columns = eigh(lagged, subset_by_index=(max(window - MAX_EIGENTRIPLES, 0), window - 1))
    count = np.searchsorted(np.cumsum(values[::-1]), share * np.trace(lagged)) + 1
    vectors = columns.T[::-1][:count]

    weights = _windows_covering(len(series), window)
    factors = fftconvolve(series[None], vectors[:, ::-1], "valid", axes=1)
    weighted = fftconvolve(factors, vectors, axes=1) / np.sqrt(weights)
    weighted /= np.linalg.norm(weighted, axis=1, keepdims=True)
    _, group = connected_components(np.abs(weighted @ weighted.T) >= GROUPING_CORRELATION, directed=False)
    return Spectrum(vectors, group)


def _windows_covering(length: int, window: int) -> Floats:
    return np.convolve(np.ones(length - window + 1), np.ones(window))
