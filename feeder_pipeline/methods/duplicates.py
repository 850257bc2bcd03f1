"""Several readings of one feeder at one instant: from overlapping exports, or from a row for each channel."""

from typing import NamedTuple

import numpy as np

from feeder_pipeline.arrays import Ints, Mask
from feeder_pipeline.study.channels import channel_bit
from feeder_pipeline.study.series import Readings


class Merge(NamedTuple):
    readings: Readings
    """One for each instant."""
    duplicated: Mask
    """Which of the given readings added nothing."""
    lost: Mask
    """Which of them lost to a different value on some channel."""


def merge_duplicates(readings: Readings, precedence: Ints) -> Merge:
    """Leave one reading for each instant.

    On each channel the value with the highest precedence wins, and of equals the higher value, so the
    order of rows does not matter. Of several readings that say the same, the first counts as giving it.
    """
    first = np.diff(readings.micros, prepend=readings.micros[:1] - 1) != 0
    adds, lost = np.zeros((2, len(first)), bool)
    if first.all():
        return Merge(readings, ~first, lost)
    starts, group = np.flatnonzero(first), np.cumsum(first) - 1
    values = np.empty((len(readings.channels), len(starts)))
    holds = np.zeros(values.shape, np.int64)
    bad_status = np.bitwise_or.reduceat(readings.bad_status, starts)
    for row, (channel, offered) in enumerate(zip(readings.channels, readings.values, strict=True)):
        known, bit = ~np.isnan(offered), bad_status.dtype.type(channel_bit(channel))
        rank = np.where(known, precedence, np.iinfo(np.int64).min)
        leads = rank == np.maximum.reduceat(rank, starts)[group]
        values[row] = np.fmax.reduceat(np.where(leads, offered, np.nan), starts)
        bad_status[~np.isnan(values[row])] &= ~bit
        agrees = (offered == values[row, group]) | (readings.bad_status & bad_status[group] & bit != 0)
        lost |= known & ~agrees
        givers = np.flatnonzero(agrees)
        adds[givers[np.diff(group[givers], prepend=-1) != 0]] = True
        if readings.hold_micros is not None:
            holds[row] = np.maximum.reduceat(readings.hold_micros[row] * agrees, starts)
    adds[starts[~np.logical_or.reduceat(adds, starts)]] = True
    hold_micros = None if readings.hold_micros is None else holds
    merged = Readings(readings.micros[starts], readings.channels, values, bad_status, hold_micros)
    return Merge(merged, ~adds, lost)
