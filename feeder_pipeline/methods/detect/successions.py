"""Which feeder took over from which, and when. Both sides work it out alike, so their load counts once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import product
from typing import NamedTuple

import numpy as np

from feeder_pipeline.methods.reference.signals import LOAD, Scale, Signals
from feeder_pipeline.study.series import FeederSeries
from feeder_pipeline.study.topology import Feeder

# The longest overlap, or pause, between two feeders that are suggested as one.
HANDOVER = timedelta(days=7)
# A load below this share of its mean is a zero that scaling has rounded.
NO_LOAD = 1e-4


class Succession(NamedTuple):
    old: str
    new: str
    at: int
    """The coarse sample from which the new feeder counts, and the old one does not."""
    is_declared: bool
    """Whether `replaces` says so. Otherwise it is a suggestion."""


@dataclass(frozen=True)
class Life:
    """A feeder's load runs from `first` until just before `stop`, on the coarse grid."""

    signals: Signals
    first: int
    stop: int

    @classmethod
    def of(cls, signals: Signals) -> Life | None:
        if LOAD not in signals.by_kind:
            return None
        load = Scale(np.ones(1), signals.logarithmic).back(signals.by_kind[LOAD])
        loaded = np.flatnonzero(np.abs(load) > NO_LOAD)
        return cls(signals, int(loaded[0]), int(loaded[-1]) + 1) if len(loaded) else None

    @classmethod
    def of_series(cls, series: FeederSeries, first: int, stop: int) -> Life:
        signals = Signals.of(series)
        factor = signals.grid.step // series.grid.step
        return cls(signals, first // factor, -(-stop // factor))

    @property
    def feeder(self) -> Feeder:
        return self.signals.feeder


def find_successions(own: Life, fleet: Sequence[Signals], long: int) -> list[Succession]:
    """Those around one feeder, earliest first. A silence of `long` coarse samples is a beginning or an end."""
    related = (Life.of(other) for other in fleet if _are_related(own.feeder, other.feeder))
    lives = {life.feeder.feeder_id: life for life in (own, *related) if life}
    declared = [
        Succession(old_id, new_id, _handover(lives[old_id], new), is_declared=True)
        for new_id, new in lives.items()
        if (old_id := new.feeder.replaces) in lives
    ]
    replaced = {other.feeder.replaces for other in (own.signals, *fleet)}
    ended = [
        life
        for name, life in lives.items()
        if not life.feeder.retired and name not in replaced and own.signals.grid.size - life.stop >= long
    ]
    begun = [
        life
        for life in lives.values()
        if not (life.feeder.commissioned or life.feeder.replaces) and life.first >= long
    ]
    return sorted([*declared, *_suggested(ended, begun)], key=lambda each: (each.at, each.new))


def _are_related(one: Feeder, other: Feeder) -> bool:
    is_linked = one.replaces == other.feeder_id or other.replaces == one.feeder_id
    return is_linked or (one.substation is not None and one.substation == other.substation)


def _handover(old: Life, new: Life) -> int:
    """The new feeder's first load; but the old one's last, if the new id was given the old one's history."""
    day = old.signals.grid.slots_per_day
    has_its_history = new.first < old.first + day and new.stop > old.stop + day
    return old.stop if has_its_history else new.first


def _suggested(ended: Sequence[Life], begun: Sequence[Life]) -> Iterator[Succession]:
    """One successor each. If several change their ids together, the most alike in time and size pair up."""
    pairs = []
    for old, new in product(ended, begun):
        apart = abs(new.first - old.stop) * old.signals.grid.step / HANDOVER
        if apart <= 1 and old.first < new.first and old.stop < new.stop:
            unlikeness = apart + _difference_in_size(old.signals, new.signals)
            pairs.append((unlikeness, old.feeder.feeder_id, new.feeder.feeder_id, new.first))
    paired_old, paired_new = set(), set()
    for _, old_id, new_id, at in sorted(pairs):
        if old_id not in paired_old and new_id not in paired_new:
            paired_old.add(old_id)
            paired_new.add(new_id)
            yield Succession(old_id, new_id, at, is_declared=False)


def _difference_in_size(one: Signals, other: Signals) -> float:
    """From 0 for equal loads to 1, which is also that of loads in different units."""
    if one.load_quantity is None or one.load_quantity is not other.load_quantity:
        return 1.0
    return abs(one.load_level - other.load_level) / max(one.load_level, other.load_level)
