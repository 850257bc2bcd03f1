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

    def __init__(self, catalog: Catalog, study: Study, scope: Scope, recipe: Callable[[str], str]) -> None:
        self._catalog, self._study, self._scope, self._recipe = catalog, study, scope, recipe

    def of_months(self, feeder_id: str) -> dict[str, str]:
        catalog, recipe = self._catalog, self._recipe(feeder_id)
        totals = np.concatenate([np.zeros(1, np.uint64), np.cumsum(self._days(feeder_id))])
        complete = catalog.feeders[feeder_id].has_all_channels & (self._logged_days(feeder_id) == 0)
        anchors = np.concatenate([[0], np.flatnonzero(complete), [catalog.day_count - 1]])
        fingerprints = {}
        for month, span in catalog.grid.months.items():
            start, end = (int(catalog.grid.micros[at]) for at in (span.start, span.stop - 1))
            margin = catalog.grid.step_micros // 2
            first, last = catalog.day_of(start - margin), catalog.day_of(end + margin)
            if self._scope is not Scope.MONTH:
                first = anchors[max(int(np.searchsorted(anchors, first)) - REACH_DAYS, 0)]
                last = anchors[
                    min(int(np.searchsorted(anchors, last, "right")) + REACH_DAYS, len(anchors)) - 1
                ]
            fingerprints[month] = digest(
                recipe, start, end, (int(totals[last + 1]) - int(totals[first])) % 2**64
            )
        return fingerprints

    def of_history(self, feeder_id: str) -> str:
        """The recipe, a colon, and the data."""
        grid = self._catalog.grid
        return f"{self._recipe(feeder_id)}:{digest(grid.start, grid.size, int(self._days(feeder_id).sum()))}"

    def _days(self, feeder_id: str) -> Ints:
        return self.fleet_days if self._scope is Scope.FLEET else self._catalog.feeders[feeder_id].digests

    @cached_property
    def fleet_days(self) -> Ints:
        days = self._temperature_days()
        for feeder_id, entry in self._catalog.feeders.items():
            days += (entry.digests + self._logged_days(feeder_id)) * _odd_number(self._recipe(feeder_id))
        return days

    def _logged_days(self, feeder_id: str) -> Ints:
        days = np.zeros(self._catalog.day_count, np.uint64)
        lines: list[Transfer | Override] = [
            *self._study.transfers_of(feeder_id),
            *self._study.overrides_of(feeder_id),
        ]
        for line in lines:
            first = max(self._catalog.day_of(to_micros(line.start)), 0) if line.start else 0
            stop = max(self._catalog.day_of(to_micros(line.end)) + 1, 0) if line.end else None
            days[first:stop] += _odd_number(line)
        return days

    def _temperature_days(self) -> Ints:
        days = np.zeros(self._catalog.day_count, np.uint64)
        if (table := self._study.temperature) is not None:
            from pandas.util import hash_pandas_object

            day = table["timestamp"].dt.as_unit("us").astype("int64").to_numpy() // DAY_MICROS
            day = day + self._catalog.day_of(0)
            inside = (day >= 0) & (day < len(days))
            np.add.at(days, day[inside], hash_pandas_object(table, index=False).to_numpy()[inside])
        return days
