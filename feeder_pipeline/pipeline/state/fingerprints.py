"""Telling whether a stored partition still follows from the readings, side tables and settings.

A fingerprint covers the days that can noticeably change a month: the month itself, and on either side
the nearest `REACH_DAYS` days that have readings, however long a gap lies in between.
"""

import hashlib
from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property

import numpy as np

from feeder_pipeline.arrays import Ints
from feeder_pipeline.pipeline.catalog import Catalog
from feeder_pipeline.study.grid import DAY_MICROS, to_micros
from feeder_pipeline.study.overrides import Override
from feeder_pipeline.study.study import Study
from feeder_pipeline.study.topology import Transfer

REACH_DAYS = 14


class Scope(Enum):
    """Whose days a stage depends on."""

    MONTH = auto()
    """The month's own readings."""
    FLEET = auto()
    """Every feeder's readings, transfers and overrides within reach, and the temperature."""


def digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def _odd_number(*parts: object) -> np.uint64:
    return np.uint64(int(digest(*parts), 16) | 1)


class Fingerprints:
    """The fingerprints of one stage. Day digests add up modulo 2**64, so any span of them is a subtraction."""

    def __init__(self, days: "Days", scope: Scope, recipe: Callable[[str], str]) -> None:
        self._days, self._scope, self._recipe = days, scope, recipe

    def of_months(self, feeder_id: str) -> dict[str, str]:
        recipe, digests = self._recipe(feeder_id), self._digests(feeder_id)
        totals = np.concatenate([np.zeros(1, np.uint64), np.cumsum(digests)])
        first, last = self._days.own if self._scope is Scope.MONTH else self._days.reach(feeder_id)
        sums = (totals[last + 1] - totals[first]).tolist()
        return {
            month: digest(recipe, start, end, total)
            for (month, (start, end)), total in zip(self._days.edges.items(), sums, strict=True)
        }

    def of_history(self, feeder_id: str) -> str:
        """The recipe, a colon, and the data."""
        grid = self._days.catalog.grid
        return (
            f"{self._recipe(feeder_id)}:{digest(grid.start, grid.size, int(self._digests(feeder_id).sum()))}"
        )

    def _digests(self, feeder_id: str) -> Ints:
        return self._fleet if self._scope is Scope.FLEET else self._days.catalog.feeders[feeder_id].digests

    @cached_property
    def _fleet(self) -> Ints:
        return self._days.of_fleet(self._recipe)


class Days:
    """What all stages' fingerprints share: each day's digests, and the days that each month reaches."""

    def __init__(self, catalog: Catalog, study: Study) -> None:
        self.catalog, self._study, grid = catalog, study, catalog.grid
        self.edges = {
            month: (int(grid.micros[span.start]), int(grid.micros[span.stop - 1]))
            for month, span in grid.months.items()
        }
        # A sample takes the nearest reading, or the median of those in its step.
        before, after = grid.step_micros // 2, grid.step_micros - 1
        self.own = np.transpose(
            [(catalog.day_of(a - before), catalog.day_of(b + after)) for a, b in self.edges.values()]
        )
        """The first and the last day of each month."""
        self._logged = {name: self._logged_days(name) for name in catalog.feeders}
        self._temperature = self._temperature_days()

    def reach(self, feeder_id: str) -> Ints:
        """As `own`, with the days within reach."""
        complete = self.catalog.feeders[feeder_id].has_all_channels & (self._logged[feeder_id] == 0)
        anchors = np.concatenate([[0], np.flatnonzero(complete), [len(complete) - 1]])
        first = np.searchsorted(anchors, self.own[0]) - REACH_DAYS
        last = np.searchsorted(anchors, self.own[1], "right") + REACH_DAYS - 1
        return anchors[np.clip([first, last], 0, len(anchors) - 1)]

    def of_fleet(self, recipe: Callable[[str], str]) -> Ints:
        days = self._temperature.copy()
        for feeder_id, entry in self.catalog.feeders.items():
            days += (entry.digests + self._logged[feeder_id]) * _odd_number(recipe(feeder_id))
        return days

    def _logged_days(self, feeder_id: str) -> Ints:
        days = np.zeros(self.catalog.day_count, np.uint64)
        lines: list[Transfer | Override] = [
            *self._study.transfers_of(feeder_id),
            *self._study.overrides_of(feeder_id),
        ]
        for line in lines:
            first = max(self.catalog.day_of(to_micros(line.start)), 0) if line.start else 0
            stop = max(self.catalog.day_of(to_micros(line.end)) + 1, 0) if line.end else None
            days[first:stop] += _odd_number(line)
        return days

    def _temperature_days(self) -> Ints:
        days = np.zeros(self.catalog.day_count, np.uint64)
        if (table := self._study.temperature) is not None:
            from pandas.util import hash_pandas_object

            day = table["timestamp"].dt.as_unit("us").astype("int64").to_numpy() // DAY_MICROS
            day = day + self.catalog.day_of(0)
            inside = (day >= 0) & (day < len(days))
            np.add.at(days, day[inside], hash_pandas_object(table, index=False).to_numpy()[inside])
        return days
