"""Why a load left its normal level for a while: a transfer, an outage, a wrong factor, or the historian."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np

from feeder_pipeline.arrays import Floats, Ints
from feeder_pipeline.methods.detect.base import DetectContext, Event
from feeder_pipeline.methods.detect.factors import LogLoad, channels_scaled, repair, whole_factor
from feeder_pipeline.methods.detect.partners import Neighbours
from feeder_pipeline.methods.detect.residuals import LoadResiduals
from feeder_pipeline.methods.detect.spikes import LARGEST_COMMON_RISE
from feeder_pipeline.methods.reference.generation import exports
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.durations import describe_duration
from feeder_pipeline.study.grid import DAY
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries

# Load that goes for no longer than this, and appears on no other feeder, was off supply.
LONGEST_OUTAGE = timedelta(hours=6)
# One feeder alone has a wrong factor only if that holds for days.
SHORTEST_LONE_FACTOR = 5 * DAY
# On a feeder that exports, each edge makes this share of the step, and one stands out by so many deviations.
SWITCHED_SHARE, SWITCH_SURPRISE, LONE_EDGE_SURPRISE = 0.65, 6.0, 10.0
EDGE_SAMPLES = 2
# A step is the weather's if one like it comes within this much of the clock on over this share of days.
SAME_TIME_OF_DAY, COMMON_DAY_SHARE, MIN_COMMON_DAYS = timedelta(hours=2), 0.05, 3


@dataclass(frozen=True)
class Departure:
    """A span in which the load is not the normal one, with what the other feeders did at its edges."""

    series: FeederSeries
    residuals: LoadResiduals
    context: DetectContext
    start: int
    stop: int
    step: float
    """Its mean distance from the normal load, scaled."""

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours.of(self.series.feeder, self.residuals.quantity, self.series.grid, self.context)

    @cached_property
    def moved(self) -> tuple[float, float]:
        """The mean load that came or went, in the quantity's unit and as a share of the normal load."""
        residuals = self.residuals
        loads = residuals.load[self.start : self.stop]
        during, normal = (float(np.nanmean(residuals.in_units(each))) for each in (loads, loads - self.step))
        return during - normal, (during - normal) / max(
            abs(normal), 0.3 * float(residuals.scale.level.mean())
        )

    @cached_property
    def _edges(self) -> tuple[Ints, Floats]:
        """Those that no gap hides, with the load that moved at each."""
        edges = np.array([self.start, self.stop])
        steps = self.residuals.steps_at(edges)
        seen = steps * np.sign(self.step) * [1, -1] > 0
        return edges[seen], steps[seen]

    @cached_property
    def partner(self) -> str | None:
        return self.neighbours.partner(*self._edges) if len(self._edges[0]) else None

    @cached_property
    def sharers(self) -> int:
        """A feeder that has other steps than the rest shares nothing with them, so no edge is passed over."""
        edges = np.array([self.start, self.stop])
        seen = ~np.isnan(self.residuals.steps_at(edges))
        signs = np.sign(self.step) * np.array([1, -1])
        return self.neighbours.sharers(edges[seen], signs[seen]) if seen.any() else 0

    @property
    def is_weather(self) -> bool:
        """A rise that most feeders share is real, however sharp."""
        if not 0 < self.moved[1] < LARGEST_COMMON_RISE or not self.sharers or self._as_wrong_factor():
            return False
        return 2 * self.sharers > self.neighbours.reading_at(self._edges[0])

    @property
    def may_be_cloud_or_gust(self) -> bool:
        """Whether sun or wind behind the feeder could have done it, with no partner to show that a switch did.

        They too can move the load at once. But a switch moves all of it at once, both ways, and far
        beyond what the feeder does at those hours.
        """
        if self.series.traits.is_generator:
            return True
        if not self.context.once("exports", lambda: exports(self.series)) or self.partner:
            return False
        loads = self.residuals.in_units(self.residuals.load[self.start : self.stop])
        if self.step < 0 and self.duration <= LONGEST_OUTAGE and np.nanmean(loads) < 0:
            # A brief fall into export is generation, not lost load.
            return True
        edges, jumps = np.array([self.start, self.stop]), self.residuals.jumps
        carried = self.residuals.steps_at(edges) * [1, -1] / self.moved[0]
        seen = ~np.isnan(carried)
        at_an_edge = (np.abs(jumps.at - edges[seen, None]) <= EDGE_SAMPLES).any(axis=0)
        needed = SWITCH_SURPRISE if seen.all() else LONE_EDGE_SURPRISE
        is_sharp = (jumps.surprise[at_an_edge] >= needed).any() and (carried[seen] >= SWITCHED_SHARE).all()
        return not is_sharp or all(self._is_common_step(edge) for edge in edges[seen].tolist())

    def _is_common_step(self, edge: int) -> bool:
        """Whether the load moves as far within two readings on many other days, at about that time."""
        grid, departures = self.series.grid, self.residuals.departures
        moves = np.abs(departures - np.roll(departures, 2))
        reach = max(grid.samples(SAME_TIME_OF_DAY), 1)
        slots = (grid.slot[min(edge, grid.size - 1)] + np.arange(-reach, reach + 1)) % grid.slots_per_day
        largest = np.fmax.reduce(grid.to_days(moves)[:, slots], axis=1)
        days = np.count_nonzero(largest >= SWITCHED_SHARE * abs(self.step))
        return bool(days > max(COMMON_DAY_SHARE * np.count_nonzero(~np.isnan(largest)), MIN_COMMON_DAYS))

    @property
    def duration(self) -> timedelta:
        return (self.stop - self.start) * self.series.grid.step

    def event(self, how: str = "stepped") -> Event:
        """Rejects everything but voltage, or rescales the load. The size of a rejection is the load that came."""
        load, share = self.moved
        amount = describe_load(load, self.residuals.quantity)
        read = self.start + np.flatnonzero(~np.isnan(self.residuals.load[self.start : self.stop]))
        duration = describe_duration((read[-1] + 1 - read[0]) * self.series.grid.step)
        ends_in_gap = np.isnan(self.residuals.steps_at(np.array([self.stop]))[0])
        words = f"{how} {amount} ({share:+.0%}) for {duration}" + (", until a gap" if ends_in_gap else "")
        channels = tuple(each for each in self.series.channels if each not in Quantity.VOLTAGE.channels)
        event = Event(Reason.TRANSFER, self.start, self.stop, channels, size=load)
        if self.partner:
            return event._replace(
                evidence=f"{words}; {self.partner} did the opposite", other_feeder=self.partner
            )
        if repaired := self._as_wrong_factor():
            return repaired
        if self.sharers:
            kind = Reason.OUTAGE if load < 0 else Reason.METER_ERROR
            words += f"; {self.sharers} other feeders did the same at that moment, so it is no transfer"
            return event._replace(kind=kind, evidence=words, shared_by=self.sharers + 1)
        if load < 0 and self.duration <= LONGEST_OUTAGE:
            return event._replace(
                kind=Reason.OUTAGE, evidence=f"{words}; no feeder is known to have taken it"
            )
        return event._replace(evidence=f"{words}; the other side is not known")

    def _as_wrong_factor(self) -> Event | None:
        series, grid = self.series, self.series.grid
        if self.duration < SHORTEST_LONE_FACTOR and not self.sharers:
            return None
        load = LogLoad.of(series.evidence[self.residuals.rows].sum(axis=0), grid)
        start, stop = (self.residuals.sharpest_near(edge) for edge in (self.start, self.stop))
        if not (ratio := whole_factor(load, start, stop)) or not (factor := ratio.as_round()):
            return None
        if not (channels := channels_scaled(series, start, stop, factor)):
            return None
        return repair(start, stop, channels, ratio, grid, "by the same factor at both ends")


def describe_load(load: float, quantity: Quantity) -> str:
    return f"{load:+,.{0 if abs(load) >= 20 else 2}f} {quantity.unit}"
