"""How close a fill comes to the readings that were hidden from it."""

from typing import NamedTuple

import numpy as np

from feeder_pipeline.arrays import Floats, Mask, divide, mean_of_known
from feeder_pipeline.methods.fill.base import Fill
from feeder_pipeline.study.channels import LOAD_QUANTITIES
from feeder_pipeline.study.series import FeederSeries

FLOOR_SHARE = 0.1


class Scores(NamedTuple):
    """Each is NaN where it is not defined."""

    filled_share: float
    """The share of hidden readings that got an estimate. The other scores are over those."""
    r2: float = np.nan
    """Against each phase's own mean, so that unbalance does not count as explained variance."""
    mape_percent: float = np.nan
    """Each error is divided by the reading's magnitude, or by a tenth of its channel's mean magnitude
    if that is more, so that readings near zero cannot dominate."""
    rmse: float = np.nan
    """In the quantity's unit."""
    peak_error_percent: float = np.nan
    """The mean error of a channel's daily maximum on the damaged days, floored as MAPE is. Load only."""
    energy_error_percent: float = np.nan
    """The net error of each channel and day, summed unsigned, as a share of what was hidden. Load only."""
    band_coverage: float = np.nan
    """The share of readings inside their band, of those that have one."""


def score_fill(truth: FeederSeries, fill: Fill, hidden: Mask) -> Scores:
    """Score the fill of one quantity. A leading power factor is compared across 1, not across 0."""
    actual, estimate = truth.evidence, fill.series.evidence
    hidden = hidden & ~np.isnan(actual)
    scored = hidden & ~np.isnan(estimate)
    if not scored.any():
        return Scores(filled_share=0.0 if hidden.any() else np.nan)
    floors = FLOOR_SHARE * mean_of_known(np.abs(actual), axis=1)
    counts = scored.sum(axis=1)
    readings = actual[scored].astype(np.float64)
    errors = estimate[scored] - readings
    by_channel = [part for part in np.split(readings, np.cumsum(counts)[:-1]) if len(part)]
    variation = sum(part.var() * len(part) for part in by_channel if np.ptp(part) > 0)
    is_load = truth.quantities[0] in LOAD_QUANTITIES
    peak, energy = _daily_errors(truth, estimate, scored, floors) if is_load else (np.nan, np.nan)
    return Scores(
        filled_share=len(errors) / int(hidden.sum()),
        r2=1 - np.square(errors).sum() / variation if variation else np.nan,
        mape_percent=_percentage_error(errors, readings, np.repeat(floors, counts)),
        rmse=np.sqrt(np.square(errors).mean()),
        peak_error_percent=peak,
        energy_error_percent=energy,
        band_coverage=_band_coverage(fill, readings, scored),
    )


def _percentage_error(errors: Floats, readings: Floats, floors: Floats) -> float:
    return 100 * float(mean_of_known(divide(np.abs(errors), np.maximum(np.abs(readings), floors))))


def _daily_errors(truth: FeederSeries, estimate: Floats, scored: Mask, floors: Floats) -> tuple[float, float]:
    actual = truth.evidence
    days = np.flatnonzero(np.diff(truth.grid.day, prepend=-1))
    damaged = np.logical_or.reduceat(scored, days, axis=1)
    true_peaks = np.fmax.reduceat(actual, days, axis=1)[damaged]
    peaks = np.fmax.reduceat(np.where(scored, estimate, actual), days, axis=1)[damaged]
    net_errors = np.add.reduceat(np.where(scored, estimate - actual, 0), days, axis=1)
    hidden_energy = np.abs(actual[scored]).sum()
    return (
        _percentage_error(peaks - true_peaks, true_peaks, np.repeat(floors, damaged.sum(axis=1))),
        100 * np.abs(net_errors).sum() / hidden_energy if hidden_energy else np.nan,
    )


def _band_coverage(fill: Fill, readings: Floats, scored: Mask) -> float:
    if fill.low is None or fill.high is None:
        return np.nan
    edges = np.array([fill.series.with_values(edge).evidence[scored] for edge in (fill.low, fill.high)])
    # Unwrapping a leading power factor can swap the two edges.
    low, high = edges.min(axis=0), edges.max(axis=0)
    inside = ((low <= readings) & (readings <= high))[~np.isnan(low)]
    return float(inside.mean()) if len(inside) else np.nan
