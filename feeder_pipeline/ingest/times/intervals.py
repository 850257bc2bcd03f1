"""Readings that stand for an interval: stamped at its end, or given as its energy or a register's count."""

from collections.abc import Mapping, Set

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Floats, Ints, Mask
from feeder_pipeline.ingest.tables.missing_setting import missing_setting
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.study.channels import CHANNELS, channel_bit
from feeder_pipeline.study.grid import MICROSECOND

HOUR_MICROS = 3_600_000_000
# Over a longer span, a register gives only a mean that would hide the peak.
LONGEST_SPAN_IN_INTERVALS = 1.5
# A net register runs backwards during export, but by no more than this many of its usual steps.
RESET_IN_STEPS = 50


def as_power_at_starts(
    source: Source, readings: pa.Table, energy: Mapping[str, Set[str]], *, marks_end: bool, is_net: bool
) -> pa.Table:
    """`energy` names, by channel, the feeders whose values are energy; the empty name stands for all."""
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
        interval = _interval(source, name, times[fullest] if fullest.sum() > 1 else times)
        for channel in (channel for channel, names in energy.items() if names & {"", name}):
            own = values[channel][span]
            if source.settings.energy == "cumulative":
                own[:], was_reset = _from_register(times, own, interval, marks_end=marks_end, is_net=is_net)
                bad_status[span][was_reset] |= channel_bit(channel)
            else:
                own[:] = np.round(own * HOUR_MICROS / interval, 9)
        times -= interval * marks_end
    changed = {"timestamp": pa.array(micros, readings["timestamp"].type), "bad_status": bad_status}
    changed |= {name: pa.array(each, from_pandas=True) for name, each in values.items()}
    return pa.table({name: changed.get(name, readings[name]) for name in readings.column_names})


def _interval(source: Source, feeder: str, times: Ints) -> int:
    if source.settings.interval:
        return source.settings.interval // MICROSECOND
    steps: Ints = np.diff(np.unique(times)).astype(np.int64)
    lengths, counts = np.unique(np.maximum((steps + 500_000) // 1_000_000 * 1_000_000, 1), return_counts=True)
    if not len(steps):
        raise missing_setting(
            source, f"one reading of {feeder!r} does not tell how long its interval is.", 'interval = "15min"'
        )
    usual = int(lengths[counts.argmax()])
    # Energy over the wrong length would be wrong power, so a change of interval must not pass unnoticed.
    is_other = np.abs(steps - usual) > usual / 10
    repeats = is_other[1:] & (steps[1:] == steps[:-1])
    if np.convolve(repeats, np.ones(24, int)).max() >= 24 if len(repeats) else False:
        problem = f"the readings of {feeder!r} change their spacing. Split the file there, or if rows are only missing:"
        raise missing_setting(source, problem, f'interval = "{usual / 60e6:g}min"')
    return usual


def _from_register(
    times: Ints, counts: Floats, interval: int, *, marks_end: bool, is_net: bool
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
    is_good = ~is_reset & (spans <= LONGEST_SPAN_IN_INTERVALS * interval)
    power[at], was_reset[at] = np.where(is_good, np.round(steps * HOUR_MICROS / spans, 6), np.nan), is_reset
    return power, was_reset
