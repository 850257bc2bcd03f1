"""A relay's record while damage is planted in it, and its export."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.random import Generator

from feeder_pipeline.arrays import Floats, find_runs
from feeder_pipeline.evaluation.simulator.damage import Damage
from feeder_pipeline.study.channels import RELAY_CHANNELS
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries, Readings

VOLTAGE, CURRENT, POWER_FACTOR = (0, 1, 2), (3, 4, 5), (6, 7, 8)
ALL_ROWS = VOLTAGE + CURRENT + POWER_FACTOR
BAD_VALUE = -9999.0
SECOND_MICROS = 1_000_000
_STEPS_PER_UNIT = np.repeat([100.0, 10.0, 100.0], 3)[:, None]
_MINUTE_NOISE = np.repeat([0.0004, 0.007, 0.0], 3)[:, None]


def rounded(values: Floats) -> Floats:
    """Channels by samples at a relay's resolution: 0.01 kV, 0.1 A, and 0.01 of power factor."""
    return np.rint(values * _STEPS_PER_UNIT) / _STEPS_PER_UNIT


class Relay:
    """`values` is channels, by the grid's samples, by the readings that lie nearest to each: one or five."""

    def __init__(self, rng: Generator, truth: FeederSeries, *, every_minute: bool) -> None:
        self.rng, self.truth, self.grid = rng, truth, truth.grid
        readings = self.grid.step // timedelta(minutes=1) if every_minute else 1
        self.values = np.repeat(truth.values[:, :, None], readings, axis=2)
        self.middle = readings // 2
        self.damage: list[Damage] = []
        self.taken = np.arange(self.grid.size) < truth.in_service_from
        """Samples on which no further damage may fall, so that each has one cause."""
        if every_minute:
            self._vary_between_samples()

    def _vary_between_samples(self) -> None:
        values = self.truth.values
        slope = np.gradient(values, axis=1) / self.values.shape[2]
        slope[list(POWER_FACTOR)] = 0
        slope[:, : self.truth.in_service_from + 1] = 0
        for reading in range(self.values.shape[2]):
            if minutes := reading - self.middle:
                noise = values * _MINUTE_NOISE * self.rng.standard_normal(values.shape)
                self.values[:, :, reading] += minutes * slope + noise

    def note(self, kind: Reason, rows: Sequence[int], span: slice, **facts: Any) -> None:
        """Record damage; `facts` are the optional fields of `Damage`."""
        channels = tuple(RELAY_CHANNELS[row] for row in rows)
        start, end = self.grid.time_at(span.start), self.grid.time_at(span.stop)
        self.damage.append(Damage(self.truth.feeder.feeder_id, kind, channels, start, end, **facts))

    def lose(self, rows: Sequence[int], span: slice, detail: str | None = None) -> None:
        self.values[list(rows), span] = np.nan
        self.note(Reason.MISSING, rows, span, detail=detail)

    def export(self) -> Readings:
        """The readings from commissioning on. An instant at which nothing was read has no row."""
        micros = self.grid.micros[:, None]
        if self.middle:
            # The clock is 5 to 20 s off and jitters by 3 s, so the middle reading stays the nearest.
            seconds = 60 * np.arange(-self.middle, self.middle + 1) + self.rng.integers(5, 21)
            micros = micros + SECOND_MICROS * (seconds + self.rng.integers(-3, 4, self.values.shape[1:]))
        micros, values = micros.ravel(), self.values.reshape(len(ALL_ROWS), -1)
        kept = (micros >= self.grid.micros[self.truth.in_service_from]) & ~np.isnan(values).all(axis=0)
        values = rounded(values.compress(kept, axis=1))
        rows, readings = np.nonzero(values == BAD_VALUE)
        values[rows, readings] = np.nan
        bad_status = np.zeros(values.shape[1], np.uint16)
        np.add.at(bad_status, readings, (1 << rows).astype(np.uint16))
        return Readings(micros[kept], RELAY_CHANNELS, values, bad_status)


def reserve(rng: Generator, relays: Sequence[Relay], shortest: timedelta, longest: timedelta) -> slice | None:
    """Take a span that is free on all the relays, with a sound hour on each side; None if there is no room.

    Its length is log-uniform, at most a sixth of the study, and at most the longest free stretch.
    """
    grid = relays[0].grid
    margin = grid.samples(timedelta(hours=1))
    starts, stops = find_runs(~np.any([relay.taken for relay in relays], axis=0))
    room = stops - starts - 2 * margin
    wanted = grid.samples(shortest * (longest / shortest) ** rng.random())
    length = int(min(wanted, grid.size // 6, room.max(initial=0)))
    if length < min(grid.samples(shortest), grid.size // 6):
        return None
    places = np.maximum(room - length + 1, 0)
    run = rng.choice(places.size, p=places / places.sum())
    start = int(starts[run] + margin + rng.integers(places[run]))
    for relay in relays:
        relay.taken[start - margin : start + length + margin] = True
    return slice(start, start + length)
