"""What the other feeders did when one feeder's load stepped, and whether chance could explain it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np
from scipy.special import pdtrc

from feeder_pipeline.arrays import Floats, Ints, Mask, mean_of_known
from feeder_pipeline.methods.detect.base import DetectContext
from feeder_pipeline.methods.detect.nearness import Nearness, nearness
from feeder_pipeline.methods.reference.jumps import Jumps
from feeder_pipeline.methods.reference.signals import LOAD, Signals, coarse_grid
from feeder_pipeline.methods.reference.steps import change_during
from feeder_pipeline.methods.unit_doubts import SQRT3
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.topology import Feeder

# Relays' clocks differ, so one switching may show this many samples apart.
SAME_SAMPLE = 1
# A partner's steps are within this factor of the load that moved.
MAX_MISMATCH = 2.0
# How many of the feeders that near may be expected to match by chance, for one of them to be named.
MAX_CHANCE = {Nearness.TIED: 0.2, Nearness.NEAR: 0.05, Nearness.UNKNOWN: 0.002}
# A fault is shared if this many other feeders show it, by this share of their load, and chance is this small.
MIN_SHARERS, MIN_SHARED_STEP, MAX_SHARED_CHANCE = 2, 0.1, 1e-4
MIN_SHARED_SURPRISE = 7.0
# The partner of a lasting shift keeps this share of its step for this long.
MIN_STAYING, STAYS_FOR = 0.5, timedelta(days=2)
MAX_WITNESSES = 40


@dataclass(frozen=True)
class Neighbours:
    """The fleet as one feeder sees it. `quantity` is what stands for that feeder's load."""

    feeder: Feeder
    quantity: Quantity
    grid: Grid
    fleet: Sequence[Signals]

    @classmethod
    def of(cls, feeder: Feeder, quantity: Quantity, grid: Grid, context: DetectContext) -> "Neighbours":
        fleet = [each for each in context.fleet if LOAD in each.by_kind]
        return context.once("neighbours", lambda: cls(feeder, quantity, grid, fleet))

    def partner(self, edges: Ints, moved: Floats) -> str | None:
        """The feeder that stepped the other way at all of these edges, by about as much."""
        best, name = 1.0, None
        for number, matches in self._matches(edges, -np.sign(moved)).items():
            other, near = self.fleet[number], self._nearness[number]
            if near is Nearness.APART or not self._sizes_match(other, matches, moved, near):
                continue
            rivals = sum(near >= each for each in self._nearness)
            chance = rivals * np.prod([self._chance(other, match) for match in matches]) / MAX_CHANCE[near]
            if chance < best:
                best, name = float(chance), other.feeder.feeder_id
        return name

    def lasting_partner(self, edge: int, moved: float) -> str | None:
        """As `partner`, if its step is still there over the next days. A passing cloud's is not."""
        if (name := self.partner(np.array([edge]), np.array([moved]))) is None:
            return None
        other = next(each for each in self.fleet if each.feeder.feeder_id == name)
        grid, at = coarse_grid(self.grid), edge // self._factor
        reach, departures = grid.samples(STAYS_FOR), other.load_departures
        step = departures[min(at + 1, grid.size - 1)] - departures[max(at - 1, 0)]
        change = mean_of_known(departures[at : at + reach]) - mean_of_known(
            departures[max(at - reach, 0) : at]
        )
        return name if change * moved < 0 and abs(change) > MIN_STAYING * abs(step) else None

    def sharers(self, edges: Ints, signs: Floats) -> int:
        """How many other feeders stepped the same way at all of these edges; none if chance explains them."""
        found = self._matches(edges, signs, shared=True)
        repaired = {
            number
            for number, other in enumerate(self.fleet)
            for span in other.repaired
            if all(np.abs(edge - np.array(span)).min() <= SAME_SAMPLE for edge in edges)
        }
        count = len(found.keys() | repaired)
        if count < MIN_SHARERS:
            return 0
        expected = len(self.fleet) * np.prod(
            [self._fleet_chance(*each) for each in zip(edges, signs, strict=True)]
        )
        return count if pdtrc(count - 1, expected) < MAX_SHARED_CHANCE else 0

    def reading_at(self, edges: Ints) -> int:
        """How many other feeders have readings at all of these samples."""
        return sum(not np.isnan(each.by_kind[LOAD][edges // self._factor]).any() for each in self.fleet)

    def common_change(self, start: int, stop: int, besides: str | None = None) -> float | None:
        """The typical other feeder's departure in a span, against the day on each side. None without witnesses."""
        start, stop = start // self._factor, -(-stop // self._factor)
        day = coarse_grid(self.grid).slots_per_day
        first = max(start - day, 0)
        if not (near := [values[first : stop + day] for values in self._witnesses(besides)]):
            return None
        changes = change_during(np.array(near), start - first, stop - first, day)
        return None if np.isnan(changes).all() else float(np.nanmedian(changes))

    def common_step(self, start: int, stop: int, besides: str | None = None) -> float:
        """How far the typical other feeder stepped up at a span's start and down at its end."""
        first, last = start // self._factor, (stop - 1) // self._factor
        inward = min(1, (last - first) // 2)
        at = np.clip([first + inward, last - inward, first - 1, last + 1], 0, coarse_grid(self.grid).size - 1)
        around = np.reshape([values[at] for values in self._witnesses(besides)], (-1, 4))
        steps = around[:, :2].mean(axis=1) - around[:, 2:].mean(axis=1)
        return 0.0 if np.isnan(steps).all() else float(np.nanmedian(steps))

    @property
    def _factor(self) -> int:
        return coarse_grid(self.grid).step // self.grid.step

    def _witnesses(self, besides: str | None) -> list[Floats]:
        sample = self.fleet[:: len(self.fleet) // MAX_WITNESSES + 1]
        return [each.load_departures for each in sample if each.feeder.feeder_id != besides]

    @cached_property
    def _nearness(self) -> list[Nearness]:
        return [nearness(self.feeder, other.feeder) for other in self.fleet]

    @cached_property
    def _all(self) -> tuple[Jumps, Ints]:
        """The whole fleet's jumps in order of time, and the feeder of each."""
        jumps = Jumps.joined([each.jumps for each in self.fleet])
        owners = np.repeat(np.arange(len(self.fleet)), [len(each.jumps) for each in self.fleet])
        order = np.argsort(jumps.at, kind="stable")
        return jumps.take(order), owners[order]

    def _matches(self, edges: Ints, signs: Floats, *, shared: bool = False) -> dict[int, list[int]]:
        """By feeder that jumped in these directions at all of these edges, the places of those jumps in `_all`."""
        jumps, owners = self._all
        found: dict[int, list[int]] = {}
        for count, (edge, sign) in enumerate(zip(edges, signs, strict=True)):
            first, stop = np.searchsorted(jumps.at, [edge - SAME_SAMPLE, edge + SAME_SAMPLE + 1])
            near = jumps.take(np.arange(first, stop))
            matches = (sign * near.share > 0) & (is_clear(near) | (not shared))
            for place in first + np.flatnonzero(matches):
                if len(places := found.setdefault(int(owners[place]), [])) == count:
                    places.append(int(place))
        return {number: places for number, places in found.items() if len(places) == len(edges)}

    def _sizes_match(self, other: Signals, matches: list[int], moved: Floats, near: Nearness) -> bool:
        own, theirs = (
            _kva_per_unit(self.feeder, self.quantity),
            _kva_per_unit(other.feeder, other.load_quantity),
        )
        if own is None or theirs is None:
            if other.load_quantity is not self.quantity:
                return near is Nearness.TIED
            own = theirs = 1.0
        ratios = np.log(np.abs(self._all[0].load[matches] * theirs / (moved * own)))
        return bool(abs(ratios.mean()) < np.log(MAX_MISMATCH) and np.ptp(ratios) < np.log(MAX_MISMATCH**2))

    def _chance(self, other: Signals, match: int) -> float:
        """That a feeder would make a jump like this one in a given sample."""
        found, own = self._all[0], other.jumps
        alike = own.at[(own.load / found.load[match] > 1 / MAX_MISMATCH) & (own.at != found.at[match])]
        return self._rate(alike, int(found.at[match]), 1)

    def _fleet_chance(self, edge: int, sign: float) -> float:
        jumps = self._all[0]
        alike = jumps.at[(sign * jumps.share > MIN_SHARED_STEP) & (np.abs(jumps.at - edge) > SAME_SAMPLE)]
        return self._rate(alike, edge, len(self.fleet))

    def _rate(self, others: Ints, at: int, feeders: int) -> float:
        """Jumps crowd into cloudy days and into the times of timers, so the highest of three rates counts."""
        grid, width = self.grid, 2 * SAME_SAMPLE + 1
        that_day = np.count_nonzero(np.abs(others - at) <= grid.slots_per_day / 2) / grid.slots_per_day
        same_time = np.count_nonzero(np.abs(grid.slot[others] - grid.slot[at]) <= SAME_SAMPLE)
        rates = ((len(others) + 1) / grid.size, that_day, same_time / width / grid.day_count)
        return min(width * max(rates) / feeders, 1.0)


def is_clear(jumps: Jumps) -> Mask:
    """Which jumps can show a shared fault. A cloud's edge reaches many feeders at once too, but less sharply."""
    return (np.abs(jumps.share) >= MIN_SHARED_STEP) & (jumps.surprise >= MIN_SHARED_SURPRISE)


def _kva_per_unit(feeder: Feeder, quantity: Quantity | None) -> float | None:
    if quantity is not Quantity.CURRENT:
        return 1.0
    return feeder.nominal_voltage_kv and SQRT3 * feeder.nominal_voltage_kv
