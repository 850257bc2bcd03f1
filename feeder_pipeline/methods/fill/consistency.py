"""Making estimates agree with the power that was measured at the same instant."""

from dataclasses import replace

import numpy as np

from feeder_pipeline.arrays import Floats
from feeder_pipeline.methods.noise import MAD_TO_SIGMA
from feeder_pipeline.methods.power import power_from_phases
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.series import FeederSeries

POWERS = ("active_power_kw", "reactive_power_kvar", "apparent_power_kva")
ROUNDS = 6
MIN_READINGS = 10
# A relation that the readings themselves miss by more than this share of the load is not one to enforce.
MAX_MISMATCH = 0.1
LEAST_MISMATCH = 1e-4
BAND_TO_SIGMA = 1 / 1.645


def reconcile(series: FeederSeries, estimates: Floats, half_bands: Floats) -> Floats:
    """Move estimates as little as their bands allow, until V, I and pf give the P, Q and S beside them.

    Readings never move. The relations are first calibrated on the readings, since two meters on one
    feeder always disagree a little. Estimates are in the form of `evidence`.
    """
    samples = np.flatnonzero((series.gaps & ~np.isnan(estimates)).any(axis=0))
    if not len(samples) or not set(POWERS) & set(series.channels):
        return estimates
    whole = np.flatnonzero(~np.isnan(series.evidence).any(axis=0))
    if len(whole) < MIN_READINGS:
        return estimates
    sides = _both_sides(series, series.evidence[:, whole[:: len(whole) // 2000 + 1]])
    usable = ~np.isnan(sides).any(axis=(0, 2))
    measured, implied = sides[:, usable]
    gain = np.median(measured * implied, axis=1) / np.maximum(np.median(implied**2, axis=1), 1e-30)
    level = np.abs(measured).mean(axis=1) + 1e-12
    mismatch = MAD_TO_SIGMA * np.median(np.abs(measured - gain[:, None] * implied), axis=1) / level
    holds = mismatch < MAX_MISMATCH
    if not holds.any():
        return estimates

    def misses(values: Floats) -> Floats:
        left, right = _both_sides(series, values)[:, usable]
        return np.nan_to_num((left - gain[:, None] * right) / level[:, None])[holds].T

    free = series.gaps[:, samples]
    start = np.where(free, estimates[:, samples], series.evidence[:, samples])
    sigmas = np.where(free, np.nan_to_num(half_bands[:, samples]) * BAND_TO_SIGMA, 0)
    noise = np.diag(np.maximum(mismatch[holds], LEAST_MISMATCH) ** 2)
    lowest, highest = _evidence_limits(series)
    values = np.where(free, np.clip(start, lowest, highest), start)
    for _ in range(ROUNDS):
        # Gauss-Newton on the distance from `start`, in sigmas; the slopes are per sigma too.
        now, nudges = misses(values), np.eye(len(values))[:, :, None] * sigmas * 1e-3
        slopes = np.stack([(now - misses(values - nudge)) / 1e-3 for nudge in nudges], axis=2)
        moved = np.nan_to_num((values - start) / np.where(sigmas > 0, sigmas, 1)).T[:, :, None]
        pull = np.linalg.solve(slopes @ slopes.transpose(0, 2, 1) + noise, now[:, :, None] - slopes @ moved)
        shift = (slopes.transpose(0, 2, 1) @ pull)[:, :, 0].T * sigmas
        values = np.where(free, np.clip(start - shift, lowest, highest), start)
    result = estimates.copy()
    result[:, samples] = np.where(free, values, np.nan)
    return result


def _both_sides(series: FeederSeries, values: Floats) -> Floats:
    """Two by three by samples: P, Q and S as their channels say, and as the other channels imply."""
    values = values.copy()
    for row in series.rows(Quantity.POWER_FACTOR) if series.traits.negative_pf_is_leading else []:
        values[row, values[row] > 1] -= 2
    count = values.shape[1]
    power = power_from_phases(replace(series, grid=replace(series.grid, size=count), values=values))
    active, reactive, apparent = (
        values[series.channels.index(channel)] if channel in series.channels else np.full(count, np.nan)
        for channel in POWERS
    )
    total = np.where(np.isnan(power.apparent_kva), np.hypot(active, reactive), power.apparent_kva)
    return np.array([[active, reactive, apparent], [power.active_kw, power.reactive_kvar, total]])


def _evidence_limits(series: FeederSeries) -> Floats:
    limits = np.array([series.limits(channel) for channel in series.channels])
    if series.traits.negative_pf_is_leading:
        limits[series.rows(Quantity.POWER_FACTOR)] = 0, 2
    return limits.T[:, :, None]
