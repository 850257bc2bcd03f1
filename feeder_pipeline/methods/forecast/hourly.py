"""A channel as hourly means, a local day to a row, and the days on which it is learnt and forecast."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from feeder_pipeline.arrays import Floats, divide
from feeder_pipeline.study.channels import LOAD_QUANTITIES, Quantity
from feeder_pipeline.study.grid import MICROSECOND, Grid
from feeder_pipeline.study.series import FeederSeries

HOUR = timedelta(hours=1)
HOURS, WEEK = 24, 7
# Twice the window of the SSA.
MIN_LEARNING_DAYS = 56
MIN_FORECAST_DAYS = 28
FORECAST_SHARE = 0.15
MIN_HOURS_OF_A_DAY = 20


class CannotForecast(Exception):
    """Says what a channel lacks."""


@dataclass(frozen=True)
class HourlyLoad:
    """`load` and `temperature` are days by hours of `grid`, and NaN is a gap."""

    grid: Grid
    load: Floats
    temperature: Floats | None = None

    @classmethod
    def of(cls, series: FeederSeries, channel: str, temperature: Floats | None = None) -> "HourlyLoad":
        """An hour needs half of its samples. `temperature` is on the series' grid."""
        fine = series.grid
        if fine.step > HOUR:
            raise CannotForecast("needs a step of an hour or less")
        first = fine.times[0]
        start = fine.start - timedelta(minutes=first.minute, seconds=first.second)
        hour = (np.arange(fine.size) * fine.step_micros + (fine.start - start) // MICROSECOND) // (
            HOUR // MICROSECOND
        )
        grid = replace(fine, start=start, step=HOUR, size=int(hour[-1]) + 1)

        def by_hour(values: Floats) -> Floats:
            counts = np.bincount(hour, ~np.isnan(values))
            counts[2 * counts < fine.samples(HOUR)] = 0
            return grid.to_days(divide(np.bincount(hour, np.nan_to_num(values)), counts))

        load = by_hour(series.evidence[series.channels.index(channel)])
        return cls(grid, load, None if temperature is None else by_hour(temperature))

    def split(self, check_from: date | None = None) -> tuple[int, int]:
        """The first day to learn from, and the first to forecast."""
        days = np.flatnonzero((~np.isnan(self.load)).sum(axis=1) >= MIN_HOURS_OF_A_DAY)
        if check_from is None:
            needed = MIN_LEARNING_DAYS + MIN_FORECAST_DAYS
            if len(days) < needed:
                raise CannotForecast(f"needs {needed} days of readings, and has {len(days)}")
            return int(days[0]), int(days[-max(round(FORECAST_SHARE * len(days)), MIN_FORECAST_DAYS)])
        first = (check_from - self.grid.dates[0]).days
        if (earlier := int((days < first).sum())) < MIN_LEARNING_DAYS:
            raise CannotForecast(
                f"needs {MIN_LEARNING_DAYS} days of readings before check_from ({check_from}), and has {earlier}"
            )
        if first > days[-1]:
            raise CannotForecast(f"needs a day of readings from check_from ({check_from}) on")
        return int(days[0]), first


def default_channels(series: FeederSeries) -> list[str]:
    """Active power, as in the paper. Without it each current, since each has a transformer of its own."""
    for quantity in (Quantity.ACTIVE_POWER, *LOAD_QUANTITIES):
        if rows := series.rows(quantity):
            return [series.channels[row] for row in rows]
    return []


def carry_forward(table: Floats, *, period: int, otherwise: Floats | float) -> Floats:
    """Fill each gap from the same hour `period` days before, and so never from a later day."""
    filled = table.copy()
    for day in np.flatnonzero(np.isnan(table).any(axis=1)):
        earlier = filled[day - period] if day >= period else otherwise
        filled[day] = np.where(np.isnan(table[day]), earlier, table[day])
    return filled
