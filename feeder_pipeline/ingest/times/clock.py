"""Turns wall-clock stamps into instants, across clock changes."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Ints, Mask
from feeder_pipeline.ingest.times.stamps import NO_TIME, Stamps
from feeder_pipeline.study.grid import DAY_MICROS, MICROSECOND, from_micros

# Shuffled rows go against any direction half the time; joined exports only at their seams.
MAX_SHARE_OUT_OF_ORDER = 1 / 3


@dataclass(frozen=True)
class Instants:
    """Each stamp in UTC, by the offset before and after a clock change. They differ only inside one."""

    before: Ints
    after: Ints

    @property
    def is_repeated(self) -> Mask:
        return self.before < self.after

    @property
    def is_skipped(self) -> Mask:
        return self.before > self.after


def to_instants(stamps: Stamps, timezone: str) -> Instants:
    if timezone == "UTC" or not stamps.is_local.any():
        return Instants(stamps.micros, stamps.micros)
    is_local = stamps.is_local & (stamps.micros != NO_TIME)
    wall = np.where(is_local, stamps.micros, 0)
    days = pa.array(wall // DAY_MICROS).dictionary_encode()
    of_row = days.indices.to_numpy()
    starts = days.dictionary.to_numpy() * DAY_MICROS
    opening = np.array([_offset(start, timezone, 0) for start in starts.tolist()])
    closing = np.array([_offset(start + DAY_MICROS - 1, timezone, 1) for start in starts.tolist()])
    before = stamps.micros - opening[of_row] * is_local
    after = before.copy()
    # Only on the day of a change does each stamp need a look-up of its own.
    rows = np.flatnonzero((opening != closing)[of_row] & is_local)
    distinct, inverse = np.unique(wall[rows], return_inverse=True)
    for fold, instants in enumerate((before, after)):
        offsets = np.array([_offset(micros, timezone, fold) for micros in distinct.tolist()], np.int64)
        instants[rows] = wall[rows] - offsets[inverse]
    return Instants(before, after)


@lru_cache(maxsize=1 << 15)
def _offset(wall: int, timezone: str, fold: int) -> int:
    offset = from_micros(wall).replace(tzinfo=ZoneInfo(timezone), fold=fold).utcoffset()
    return offset // MICROSECOND if offset else 0


@dataclass
class _Order:
    """How the rows of one series run."""

    rows: int = 0
    forward: int = 0
    backward: int = 0
    last: int = 0
    last_is_repeated: bool = False


class RepeatedHours:
    """Tells the two passes of a repeated clock hour apart by the order of each series' rows.

    Show it all rows in file order, then call `resolve`. It keeps only those in a repeated hour.
    """

    def __init__(self) -> None:
        self.single_passes = 0
        """How often `resolve` met a repeated hour only once, and took it for the first pass."""
        self._orders: dict[str, _Order] = defaultdict(_Order)
        self._held: dict[str, list[tuple[int, int, int, int]]] = defaultdict(list)

    def observe(self, series: pa.Array, instants: Instants, serials: Ints) -> None:
        encoded = series.dictionary_encode()
        codes = encoded.indices.to_numpy()
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        is_repeated = instants.is_repeated
        for name, rows in zip(encoded.dictionary.to_pylist(), groups, strict=False):
            order = self._orders[name]
            times, repeated = instants.before[rows], is_repeated[rows]
            steps = np.diff(times, prepend=order.last if order.rows else times[0])
            steps[repeated & np.append(order.last_is_repeated, repeated[:-1])] = 0
            for place in np.flatnonzero(repeated).tolist():
                row = rows[place]
                self._held[name].append((order.rows + place, serials[row], times[place], instants.after[row]))
            order.rows += len(rows)
            order.forward += int((steps > 0).sum())
            order.backward += int((steps < 0).sum())
            order.last, order.last_is_repeated = int(times[-1]), bool(repeated[-1])

    def resolve(self) -> dict[int, int]:
        """The instant of each reading in a repeated hour, by its serial. It is absent if the order does not tell."""
        resolved: dict[int, int] = {}
        file_lead = sum(order.forward - order.backward for order in self._orders.values())
        for name, held in self._held.items():
            order = self._orders[name]
            if min(order.forward, order.backward) > MAX_SHARE_OUT_OF_ORDER * (order.forward + order.backward):
                continue
            rows = np.array(held)[:: -1 if (order.forward - order.backward or file_lead) < 0 else 1]
            is_apart = (np.abs(np.diff(rows[:, 0])) > 1) | (np.abs(np.diff(rows[:, 2])) > DAY_MICROS)
            for visit in np.split(rows, np.flatnonzero(is_apart) + 1):
                serials, before, after = visit[:, 1], visit[:, 2], visit[:, 3]
                if (is_second := _second_pass(before)) is not None:
                    resolved |= zip(
                        serials.tolist(), np.where(is_second, after, before).tolist(), strict=True
                    )
                    self.single_passes += not is_second.any()
        return resolved


def _second_pass(times: Ints) -> Mask | None:
    """Which of these consecutive stamps in a repeated hour, oldest first, follow the clock change."""
    steps_back = np.cumsum(np.diff(times, prepend=times[0]) < 0)
    if steps_back[-1]:
        return steps_back > 0 if steps_back[-1] == 1 else None
    # Hourly readings, or rows sorted by their stamp: the later half of each set of equals.
    _, first, inverse, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
    return np.arange(len(times)) - first[inverse] >= counts[inverse] / 2
