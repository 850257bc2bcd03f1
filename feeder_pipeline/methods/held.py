"""Values that were stored on change: each stands until the next, and a sample is their mean over its step."""

from typing import NamedTuple

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, Mask, run_positions
from feeder_pipeline.study.channels import Quantity, channel_bit
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.series import Readings

# Power factors of both signs that are larger than this are nearer to each other across 1 than across 0.
ACROSS_UNITY_ABOVE = 0.5


class Pieces(NamedTuple):
    """What stood on one channel, cut at the borders of the steps; in time order."""

    samples: Ints
    micros: Ints
    values: Floats
    """NaN where a bad status stood."""


def held_means(readings: Readings, row: int, grid: Grid) -> tuple[Ints, Floats]:
    """The samples in whose step a value of this channel stood, and the time-weighted mean of each."""
    pieces = _pieces(readings, row, grid)
    known = ~np.isnan(pieces.values)
    samples, micros, values = pieces.samples[known], pieces.micros[known], pieces.values[known]
    first = np.diff(samples, prepend=-1) != 0
    means = _weighted_means(values, micros, first)
    if readings.channels[row] in Quantity.POWER_FACTOR.channels:
        size = _weighted_means(np.abs(values), micros, first)
        crosses = (np.abs(means) < size) & (size > ACROSS_UNITY_ABOVE) & (size <= 1)
        past_unity = _weighted_means(np.where(values < 0, values + 2, values), micros, first)
        means = np.where(crosses, np.where(past_unity > 1, past_unity - 2, past_unity), means)
    return samples[first], means


def held_bad_status(readings: Readings, row: int, grid: Grid) -> Ints:
    """The samples in whose step a bad status of this channel stood."""
    pieces = _pieces(readings, row, grid)
    return pieces.samples[np.isnan(pieces.values)]


def _pieces(readings: Readings, row: int, grid: Grid) -> Pieces:
    if readings.hold_micros is None:
        return Pieces(np.empty(0, np.intp), np.empty(0, np.int64), np.empty(0))
    step, values = grid.step_micros, readings.values[row]
    given = ~np.isnan(values) | (readings.bad_status & channel_bit(readings.channels[row]) != 0)
    starts = readings.micros[given] - grid.micros[0]
    following = np.append(starts, grid.size * step)[1:].clip(max=grid.size * step)
    stops = np.minimum(starts + readings.hold_micros[row, given], following)
    stands = stops > starts.clip(min=0)
    starts, stops, values = starts[stands].clip(min=0), stops[stands], values[given][stands]
    first_samples, stop_samples = starts // step, -(-stops // step)
    samples = run_positions(first_samples, stop_samples)
    owner = np.repeat(np.arange(len(starts)), stop_samples - first_samples)
    micros = np.minimum(stops[owner], (samples + 1) * step) - np.maximum(starts[owner], samples * step)
    return Pieces(samples, micros, values[owner])


def _weighted_means(values: Floats, weights: Ints, first: Mask) -> Floats:
    """Taken from each group's first value, so that a steady one comes out to the last digit."""
    group, base = np.cumsum(first) - 1, values[first]
    return base + np.bincount(group, weights * (values - base[group])) / np.bincount(group, weights)
