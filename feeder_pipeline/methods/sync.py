"""From readings at any instants to values on the grid."""

import numpy as np

from feeder_pipeline.arrays import Floats, Ints
from feeder_pipeline.study.channels import channel_bit
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries, Readings
from feeder_pipeline.study.topology import Feeder


def merge_duplicates(readings: Readings, precedence: Ints) -> tuple[Readings, Ints, Ints]:
    """Leave one reading for each instant.

    On each channel the value with the highest precedence wins, and of equals the higher value, so the
    order of rows does not matter. Returns the readings, the positions of those that were merged, and
    the instant of each row that lost to a different value.
    """
    first = np.diff(readings.micros, prepend=readings.micros[:1] - 1) != 0
    if first.all():
        return readings, np.empty(0, np.intp), readings.micros[:0]
    starts, group = np.flatnonzero(first), np.cumsum(first) - 1
    values = np.empty((len(readings.channels), len(starts)))
    bad_status = np.bitwise_or.reduceat(readings.bad_status, starts)
    lost = np.zeros(len(first), bool)
    for row, (channel, offered) in enumerate(zip(readings.channels, readings.values, strict=True)):
        known = ~np.isnan(offered)
        rank = np.where(known, precedence, np.iinfo(np.int64).min)
        leads = rank == np.maximum.reduceat(rank, starts)[group]
        values[row] = np.fmax.reduceat(np.where(leads, offered, np.nan), starts)
        lost |= known & (offered != values[row, group])
        bad_status[~np.isnan(values[row])] &= ~bad_status.dtype.type(channel_bit(channel))
    merged = np.flatnonzero(np.diff(starts, append=len(first)) > 1)
    return (
        Readings(readings.micros[starts], readings.channels, values, bad_status),
        merged,
        readings.micros[lost],
    )


def synchronise(readings: Readings, feeder: Feeder, grid: Grid) -> FlaggedSeries:
    """Put readings on the grid, and zeros before commissioning.

    Bacalhau and Fardin, "Data Analysis and Preprocessing Method of Medium Voltage Distribution Network
    Feeders", section 2.1 and figure 1.
    """
    values = nearest_readings(readings, grid)
    reasons = np.isnan(values) * np.uint8(Reason.MISSING)
    flagged = np.flatnonzero(readings.bad_status)
    near, positions, _ = _nearest_samples(readings.micros[flagged], grid)
    for row, channel in enumerate(readings.channels):
        invalid = positions[readings.bad_status[flagged[near]] & channel_bit(channel) != 0]
        reasons[row, invalid[np.isnan(values[row, invalid])]] = Reason.BAD_STATUS
    commissioned = grid.position(feeder.commissioned) if feeder.commissioned else 0
    values[:, :commissioned], reasons[:, :commissioned] = 0, Reason.NOT_COMMISSIONED
    return FlaggedSeries(FeederSeries(feeder, grid, readings.channels, values), reasons)


def nearest_readings(readings: Readings, grid: Grid) -> Floats:
    """For each channel and sample, the nearest reading less than half a step away; of two, the earlier."""
    near, positions, distances = _nearest_samples(readings.micros, grid)
    if (np.diff(positions) == 0).any():
        order = np.argsort(positions * grid.step_micros + distances, kind="stable")
        near, positions = near[order], positions[order]
    values = np.full((len(readings.channels), grid.size), np.nan)
    for row, channel_values in enumerate(readings.values):
        candidates = channel_values[near]
        known = ~np.isnan(candidates)
        at = positions[known]
        nearest = np.diff(at, prepend=-1) != 0
        values[row, at[nearest]] = candidates[known][nearest]
    return values


def _nearest_samples(micros: Ints, grid: Grid) -> tuple[Ints, Ints, Ints]:
    """Which instants lie less than half a step from a sample; for those, the sample and the distance."""
    offsets, step = micros - grid.micros[0], grid.step_micros
    positions = (offsets + step // 2) // step
    distances = np.abs(offsets - positions * step)
    near = np.flatnonzero((2 * distances < step) & (positions >= 0) & (positions < grid.size))
    return near, positions[near], distances[near]
