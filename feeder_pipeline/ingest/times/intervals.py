"""Readings that stand for an interval: stamped at its end, or given as its energy or a register's count."""

from collections.abc import Mapping, Set

import numpy as np
import pandas as pd
import pyarrow as pa

from feeder_pipeline.arrays import Floats, Ints, Mask
from feeder_pipeline.ingest.tables.missing_setting import missing_setting
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.study.channels import CHANNELS, channel_bit
from feeder_pipeline.study.grid import DAY_MICROS, MICROSECOND, from_micros

HOUR_MICROS = 3_600_000_000
# Over a longer span, a register gives only a mean that would hide the peak.
LONGEST_SPAN_IN_INTERVALS = 1.5
# A net register runs backwards during export, but by no more than this many of its usual steps.
RESET_IN_STEPS = 50
STEPS_THAT_SHOW_A_LONGER_INTERVAL, STEPS_THAT_SHOW_A_SHORTER_INTERVAL = 8, 3


def as_power_at_starts(
    source: Source,
    readings: pa.Table,
    energy: Mapping[str, Set[str]],
    *,
    marks_end: bool,
    counts_at_end: bool,
    is_net: bool,
) -> pa.Table:
    """`energy` names, by channel, the feeders whose values are energy; the empty name stands for all.

    `counts_at_end` tells that a register was read at the end of each row's interval, wherever its stamp is.
    """
    readings = readings.sort_by([("feeder_id", "ascending"), ("timestamp", "ascending")]).combine_chunks()
    if not readings.num_rows:
        return readings
    micros, bad_status = (readings[name].to_numpy().copy() for name in ("timestamp", "bad_status"))
    micros = micros.astype(np.int64)
    values = {name: readings[name].to_numpy().copy() for name in CHANNELS if name in readings.column_names}
    feeders = readings["feeder_id"].chunk(0).dictionary_encode()
    edges = np.searchsorted(feeders.indices.to_numpy(), np.arange(len(feeders.dictionary) + 1))
    for name, span in zip(feeders.dictionary.to_pylist(), map(slice, edges[:-1], edges[1:]), strict=True):
        times = micros[span]
        fullest = max((~np.isnan(each[span]) for each in values.values()), key=np.count_nonzero)
        channels = [channel for channel, names in energy.items() if names & {"", name}]
        known = np.unique(times[fullest] if fullest.sum() > 1 else times)
        nearest = np.searchsorted(known, times) if marks_end else np.searchsorted(known, times, "right") - 1
        interval = _intervals(source, name, known, marks_end=marks_end)[nearest.clip(0, len(known) - 1)]
        for channel in channels:
            own = values[channel][span]
            if source.settings.energy == "cumulative":
                own[:], was_reset = _from_register(
                    times, own, interval, marks_end=counts_at_end, is_net=is_net
                )
                bad_status[span][was_reset] |= channel_bit(channel)
            else:
                if channel == channels[0]:
                    _check_changes(source, name, times, own, interval)
                own[:] = np.round(own * HOUR_MICROS / interval, 9)
        times -= interval * marks_end
    changed = {"timestamp": pa.array(micros, readings["timestamp"].type), "bad_status": bad_status}
    changed |= {name: pa.array(each, from_pandas=True) for name, each in values.items()}
    return pa.table({name: changed.get(name, readings[name]) for name in readings.column_names})


def _intervals(source: Source, feeder: str, times: Ints, *, marks_end: bool) -> Ints:
    """The length of the interval at each of these distinct times. It changes only with a lasting new spacing."""
    if source.settings.interval:
        return np.full(len(times), source.settings.interval // MICROSECOND)
    if len(times) < 2:
        raise missing_setting(
            source, f"one reading of {feeder!r} does not tell how long its interval is.", 'interval = "15min"'
        )
    steps = np.maximum((np.diff(times) + 500_000) // 1_000_000 * 1_000_000, 1)
    lengths, counts = np.unique(steps, return_counts=True)
    usual = int(lengths[counts.argmax()])
    steps[np.abs(steps - usual) <= usual / 10] = usual
    run = np.cumsum(np.diff(steps, prepend=0) != 0)
    # Missing rows can look like a longer interval for a while, but never like a shorter one.
    needed = np.where(steps > usual, STEPS_THAT_SHOW_A_LONGER_INTERVAL, STEPS_THAT_SHOW_A_SHORTER_INTERVAL)
    lasting = pd.Series(steps).where(np.bincount(run)[run] >= needed)
    before, after = lasting.ffill().bfill().fillna(usual), lasting.bfill().ffill().fillna(usual)
    fits = (steps == before) | (steps == after) | (steps == usual)
    own = np.where(fits, steps, after if marks_end else before).astype(np.int64)
    return np.concatenate([own[:1], own] if marks_end else [own, own[-1:]])


def _check_changes(source: Source, feeder: str, times: Ints, energy: Floats, interval: Ints) -> None:
    """Where the spacing changes, so must the energy of a reading. If it does not, rows may only be missing."""
    edges = [0, *(np.flatnonzero(np.diff(interval)) + 1), len(times)]
    for first, at, last in zip(edges, edges[1:], edges[2:], strict=False):
        first_near, last_near = np.searchsorted(times, [times[at - 1] - DAY_MICROS, times[at] + DAY_MICROS])
        sides = np.abs(energy[max(first, first_near) : at]), np.abs(energy[at : min(last, last_near)])
        if not all((side > 0).any() for side in sides):
            continue
        growth = np.log(np.nanmean(sides[1]) / np.nanmean(sides[0]))
        if abs(growth) < abs(growth - np.log(interval[at] / interval[at - 1])):
            problem = (
                f"the readings of {feeder!r} change their spacing at {from_micros(int(times[at])):%Y-%m-%d %H:%M} UTC, "
                "but their energy does not follow. Split the file there, or if rows are only missing:"
            )
            raise missing_setting(
                source, problem, f'interval = "{interval[at - 1 : at + 1].min() / 60e6:g}min"'
            )


def _from_register(
    times: Ints, counts: Floats, interval: Ints, *, marks_end: bool, is_net: bool
) -> tuple[Floats, Mask]:
    """The mean power between counts, at the stamp that will become the earlier one; and the resets."""
    known = np.flatnonzero(~np.isnan(counts))
    known = known[np.diff(times[known], prepend=np.iinfo(np.int64).min // 2) > 0]
    spans, steps = np.diff(times[known]), np.diff(counts[known])
    usual = np.median(np.abs(steps[steps != 0])) if steps.any() else 0
    is_reset = steps < (-RESET_IN_STEPS * usual if is_net else 0)
    # A register that drops out for one reading jumps back up at the next.
    is_reset[1:] |= is_reset[:-1] & (steps[1:] > -steps[:-1] / 2) & (steps[1:] > RESET_IN_STEPS * usual)
    power, was_reset = np.full(len(times), np.nan), np.zeros(len(times), bool)
    at = known[1:] if marks_end else known[:-1]
    is_good = ~is_reset & (spans <= LONGEST_SPAN_IN_INTERVALS * interval[at])
    power[at], was_reset[at] = np.where(is_good, np.round(steps * HOUR_MICROS / spans, 6), np.nan), is_reset
    return power, was_reset
