"""What the load and the generation of a feeder may depend on, as rows for a regression."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise

import numpy as np

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.study.grid import SATURDAY, Grid
from feeder_pipeline.study.weather import Weather

SEASON_DAYS = 60
HARMONICS = 4
# Without a place, daylight is taken from the clock. The regression bends it to the season.
CLOCK_NOON, CLOCK_DAYLIGHT_HOURS = 12.5, 14
# The sun and the clock agree if they correlate by this much.
SAME_DAY = 0.6
CLEAR_NOON_W_M2, USUAL_CLEARNESS = 900, 0.6
# The power curve is learnt between these quantiles of the wind speed, so its height of measurement is no matter.
WIND_KNOTS = (0.1, 0.5, 0.8, 0.95, 0.995)
HEATING_BELOW_C, COOLING_ABOVE_C = 15, 20
# Weather arrives early or late, and its clock may be an hour out.
WEATHER_SLACK = timedelta(hours=1)


@dataclass(frozen=True)
class Drivers:
    load: Floats
    """Rows by samples: the season, the time of day, the weekend and the temperature."""
    generation: Floats
    daylight: Floats
    """Under a clear sky; about 1 at a summer noon, as are the next two at their highest."""
    sun: Floats
    """The irradiance, or else its usual share of `daylight`."""
    wind: Floats | None

    @classmethod
    def of(cls, grid: Grid, weather: Weather, daylight: Floats, ramps: Floats | None) -> Drivers:
        angles = np.arange(1, HARMONICS + 1)[:, None] * np.linspace(0, 2 * np.pi, grid.slots_per_day, False)
        waves = np.concatenate([np.sin(angles), np.cos(angles)]).astype(np.float32)[:, grid.slot]
        morning, midnight = waves[0], waves[HARMONICS]
        seasons, weekend = _seasons(grid), (grid.weekday >= SATURDAY)[grid.day]
        # No row lets the noon of one season differ from its night: that is for the generation to explain.
        load = [*seasons, *waves, weekend, weekend * morning, weekend * midnight, *(seasons[1:] * morning)]
        if (degrees := _complete(weather.temperature_c)) is not None:
            load += [np.fmax(each, 0) / 10 for each in (HEATING_BELOW_C - degrees, degrees - COOLING_ABOVE_C)]

        generation = [*(seasons * daylight), daylight**2, daylight * morning]
        sun, wind, slack = USUAL_CLEARNESS * daylight, None, grid.samples(WEATHER_SLACK)
        if (irradiance := weather.irradiance_w_m2) is not None:
            sun = np.where(np.isnan(irradiance), sun, irradiance / CLEAR_NOON_W_M2)
            generation += [sun, np.roll(sun, slack), np.roll(sun, -slack)]
        if ramps is not None:
            wind = wind_share(ramps)
            generation += [*ramps, np.roll(wind, slack), np.roll(wind, -slack)]
        return cls(np.array(load, np.float32), np.array(generation, np.float32), daylight, sun, wind)


def _seasons(grid: Grid) -> Floats:
    """Overlapping triangles, whose weighted sum is a line that bends every two months."""
    count = max(round(grid.day_count / SEASON_DAYS), 1)
    position = np.linspace(0, count, grid.size, dtype=np.float32)
    return np.fmax(1 - np.abs(position - np.arange(count + 1, dtype=np.float32)[:, None]), 0)


def daylight_on(grid: Grid, weather: Weather, at_floor: Mask) -> Floats:
    """By the sun, or else by the clock.

    A local clock that was declared as UTC puts the sun hours out. Then the one under which the size is lowest wins.
    """
    hours = np.linspace(0, 24, grid.slots_per_day, False, dtype=np.float32)
    shape = np.fmax(np.cos((hours - CLOCK_NOON) / CLOCK_DAYLIGHT_HOURS * np.pi), 0) ** 1.5
    by_clock: Floats = shape[grid.slot]
    if not (sun := weather.sun) or not sun.clear_sky_w_m2.any():
        return by_clock
    by_sun = (sun.clear_sky_w_m2 / CLEAR_NOON_W_M2).astype(np.float32)
    if np.corrcoef(by_sun, by_clock)[0, 1] > SAME_DAY:
        return by_sun
    return max(by_sun, by_clock, key=lambda daylight: np.average(at_floor, weights=daylight))


def darkness(daylight: Floats, grid: Grid) -> Mask:
    """The night, less an hour at each end for a clock that is out. In a polar summer, the dimmest hours."""
    slack = grid.samples(WEATHER_SLACK)
    around = np.roll(daylight, slack) + daylight + np.roll(daylight, -slack)
    dark: Mask = around <= np.quantile(around, 0.15)
    return dark


def wind_ramps(weather: Weather) -> Floats | None:
    """Rows that each rise from 0 to 1 over a range of wind speed. A weighted sum of them is a power curve."""
    if (speed := _complete(weather.wind_speed_m_s)) is None or not np.ptp(speed):
        return None
    knots = pairwise(np.quantile(speed, WIND_KNOTS))
    return np.array([np.clip((speed - low) / max(high - low, 1e-6), 0, 1) for low, high in knots], np.float32)


def wind_share(ramps: Floats) -> Floats:
    """The output of a usual turbine, from 0 to 1."""
    share: Floats = np.average(ramps, axis=0, weights=(1, 2, 2, 1)).astype(np.float32)
    return share


def _complete(values: Floats | None) -> Floats | None:
    if values is None or np.isnan(values).all():
        return None
    return np.where(np.isnan(values), np.nanmean(values), values)
