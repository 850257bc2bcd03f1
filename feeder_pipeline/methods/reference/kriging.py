"""Carrying residuals into gaps, from both edges and from the same hours of nearby days.

The residual is taken as a stationary Gaussian process. Its covariance is a non-negative mix of fixed
shapes, fitted to a robust variogram, so it is always valid. Stationarity turns products with the
inverse covariance into FFTs, and a few conjugate gradient steps solve for all gaps at once.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, linalg, optimize

from feeder_pipeline.arrays import Floats, Ints

# Correlation times of the shapes, in days: plain ones, and ones that repeat daily with a width.
PLAIN = (1 / 48, 1 / 12, 1 / 3, 1.5, 7, 40)
DAILY_WIDTHS, DAILY_FADES = (1 / 40, 1 / 6), (2, 8, 40)
WEEKLY_WIDTH, WEEKLY_FADE = 1 / 12, 30
# An FFT joins the end of the series to its start, so this many unknown days go between them.
PADDING_DAYS = 14
ITERATIONS = 3
AUTOREGRESSION_ORDER = 3


@dataclass(frozen=True)
class _Shapes:
    size: int
    spectra: Floats
    lags: Ints
    variograms: Floats


@lru_cache(maxsize=8)
def _shapes(length: int, per_day: int) -> _Shapes:
    size = fft.next_fast_len(length + PADDING_DAYS * per_day, real=True)
    while size % 512 == 0:  # Such strides collide in the processor's cache.
        size = fft.next_fast_len(size + 1, real=True)
    days = np.minimum(np.arange(size), size - np.arange(size)) / per_day
    off_day, off_week = np.abs(days - np.round(days)), np.abs(days - 7 * np.round(days / 7))
    shapes = np.array(
        [
            days == 0,
            *(np.exp(-days / fade) for fade in PLAIN),
            *(np.exp(-off_day / width - days / fade) for width in DAILY_WIDTHS for fade in DAILY_FADES),
            np.exp(-off_week / WEEKLY_WIDTH - days / WEEKLY_FADE),
        ]
    )
    whole_days = np.array([1, 2, 3, 5, 7, 10, 14, 21, 28])[:, None] * per_day + per_day // np.array(
        [10**9, 24, 6, 2]
    )
    lags = np.unique(np.concatenate([np.geomspace(1, per_day, 12).round().astype(int), whole_days.ravel()]))
    lags = lags[lags <= max(length // 2, 1)]
    return _Shapes(size, np.maximum(fft.rfft(shapes).real, 0).astype(np.float32), lags, 1 - shapes[:, lags].T)


def krige(residuals: Floats, per_day: int) -> Floats:
    """The rows with their NaN replaced by their expectation. They share one covariance."""
    length = residuals.shape[1]
    shapes = _shapes(length, per_day)
    spectrum = _fit_spectrum(residuals, shapes, per_day)
    if spectrum is None:
        return np.nan_to_num(residuals)
    return _solve(residuals, spectrum, shapes.size)


def _fit_spectrum(residuals: Floats, shapes: _Shapes, per_day: int) -> Floats | None:
    rows, starts = np.nonzero(~np.isnan(residuals[:, :: (residuals.size // 8000) | 1]))
    starts = starts * ((residuals.size // 8000) | 1)
    ends = starts + shapes.lags[:, None]
    changes = np.abs(residuals[rows, np.minimum(ends, residuals.shape[1] - 1)] - residuals[rows, starts])
    paired = ~np.isnan(changes) & (ends < residuals.shape[1])
    pairs = paired.sum(axis=1)
    variogram = (np.where(paired, changes, 0).sum(axis=1) / np.maximum(pairs, 1)).astype(np.float64) ** 2
    usable = (pairs >= 5) & (variogram > 1e-14)
    if not usable.any():
        return None
    variogram = variogram[usable] / variogram[usable].max()
    # Relative errors count, and those at short lags count double, since they set the fill's edges.
    weights = np.where(shapes.lags[usable] <= per_day / 4, 2, 1) / variogram
    mix = optimize.nnls(shapes.variograms[usable] * weights[:, None], variogram * weights, maxiter=1000)[0]
    mix[0] = max(mix[0], 0.03 * variogram[0], 1e-5)
    return mix.astype(np.float32) @ shapes.spectra


def _solve(residuals: Floats, spectrum: Floats, size: int) -> Floats:
    """Minimise r' K⁻¹ r over the unknown r of each row."""
    count, length = residuals.shape
    # The FFT takes four rows at once in about the time of one, but not two or three.
    trial = np.zeros((count if count == 1 else -(-count // 4) * 4, size), np.float32)
    trial[:count, :length] = np.where(np.isnan(residuals), 0, residuals)
    unknowns = [np.concatenate([np.flatnonzero(np.isnan(row)), np.arange(length, size)]) for row in residuals]
    factors, inverse = [_banded_preconditioner(spectrum, size, unknown) for unknown in unknowns], 1 / spectrum

    def precision_times_trial() -> list[Floats]:
        product = fft.irfft(fft.rfft(trial) * inverse, size, overwrite_x=True)
        return [row[unknown].astype(np.float64) for row, unknown in zip(product, unknowns, strict=False)]

    result, remainders = trial[:count].copy(), [-each for each in precision_times_trial()]
    directions, sizes = [np.zeros(len(unknown)) for unknown in unknowns], np.ones(count)
    trial[:] = 0
    for _ in range(ITERATIONS):
        for row, unknown in enumerate(unknowns):
            step = linalg.cho_solve_banded((factors[row], True), remainders[row], check_finite=False)
            previous, sizes[row] = sizes[row], remainders[row] @ step + 1e-30
            trial[row, unknown] = directions[row] = step + sizes[row] / previous * directions[row]
        for row, response in enumerate(precision_times_trial()):
            distance = sizes[row] / (directions[row] @ response + 1e-30)
            result[row, unknowns[row]] += distance * directions[row]
            remainders[row] -= distance * response
    return result[:, :length]


def _banded_preconditioner(spectrum: Floats, size: int, unknown: Ints) -> Floats:
    """The precision of a short autoregression, which gets the edges right in the first step."""
    order = AUTOREGRESSION_ORDER
    covariance = _cosines(size) @ spectrum.astype(np.float64)
    taps = np.append(1, -linalg.solve_toeplitz(covariance[:order], covariance[1:]))
    by_distance = np.append(np.correlate(taps, taps, "full")[order:] / (taps @ covariance), 0)
    bands = np.zeros((order + 1, len(unknown)))
    for band in range(order + 1):
        count = len(unknown) - band
        bands[band, :count] = by_distance[np.minimum(unknown[band:] - unknown[:count], order + 1)]
    return linalg.cholesky_banded(bands, lower=True, check_finite=False)


@lru_cache(maxsize=8)
def _cosines(size: int) -> Floats:
    """Turns a real spectrum into the first lags of its covariance."""
    frequencies = np.arange(size // 2 + 1)
    counted = np.where((frequencies == 0) | (2 * frequencies == size), 1, 2)
    return (
        counted * np.cos(2 * np.pi * np.arange(AUTOREGRESSION_ORDER + 1)[:, None] * frequencies / size) / size
    )
