"""What all feeders share: temperature, sunshine and the swings of common habit."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.random import Generator

from feeder_pipeline.arrays import Floats
from feeder_pipeline.evaluation.simulator.chance import wander
from feeder_pipeline.study.grid import DAY, DAY_MICROS, Grid

LATITUDE, LONGITUDE = -33.9, 151.2
FULL_SUN_W_M2 = 1000
# The share of sunshine that a full cover of cloud takes.
OVERCAST_LOSS = 0.8
DAYS_PER_YEAR = 365.2425
HOTTEST_DAY_OF_YEAR = 22
HEAT_WAVES_PER_SUMMER = 3


@dataclass(frozen=True)
class Weather:
    temperature_c: Floats
    clear_sky: Floats
    """The sine of the sun's elevation; zero at night."""
    cloudiness: Floats
    """Of unit variance; overcast when high."""
    habit: Floats
    """Of unit variance: what moves all feeders together, and no thermometer shows."""

    @property
    def cloud_cover(self) -> Floats:
        return 1 / (1 + np.exp(1 - 2 * self.cloudiness))

    @property
    def irradiance_w_m2(self) -> Floats:
        return FULL_SUN_W_M2 * self.clear_sky * (1 - OVERCAST_LOSS * self.cloud_cover)

    def nearby(self, rng: Generator, grid: Grid) -> "Weather":
        """The same weather as one substation has it."""
        warmer = rng.normal(0, 0.7) + 0.7 * wander(rng, grid, timedelta(hours=12))
        return Weather(
            self.temperature_c + warmer,
            self.clear_sky,
            0.95 * self.cloudiness + 0.3 * wander(rng, grid, timedelta(hours=1)),
            0.9 * self.habit + 0.44 * wander(rng, grid, timedelta(hours=6)),
        )


def simulate_weather(rng: Generator, grid: Grid) -> Weather:
    days = grid.micros / DAY_MICROS
    day_of_year = days % DAYS_PER_YEAR
    hour_angle = 2 * np.pi * (days + LONGITUDE / 360 - 0.5)
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (day_of_year + 10) / DAYS_PER_YEAR)
    latitude = np.radians(LATITUDE)
    sun = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    summer = np.cos(2 * np.pi * (day_of_year - HOTTEST_DAY_OF_YEAR) / DAYS_PER_YEAR)
    heat = _heat_waves(rng, grid, summer)
    cloudiness = wander(rng, grid, DAY) - heat / 5
    daily_swing = (4 - 1.5 * np.tanh(cloudiness)) * np.cos(hour_angle - np.radians(40))
    temperature = 18 + 5.5 * summer + daily_swing + 2 * wander(rng, grid, 3 * DAY) + heat
    return Weather(temperature, np.maximum(sun, 0), cloudiness, wander(rng, grid, timedelta(hours=18)))


def _heat_waves(rng: Generator, grid: Grid, summer: Floats) -> Floats:
    """Degrees added by spells of two to four days, at least one of them."""
    high_summer = np.flatnonzero(summer > 0.7)
    summers = high_summer.size / grid.samples(92 * DAY)
    heat = np.zeros(grid.size)
    for middle in rng.choice(high_summer, max(round(HEAT_WAVES_PER_SUMMER * summers), 1)):
        distance = (np.arange(grid.size) - middle) / (rng.uniform(1, 2) * grid.slots_per_day)
        heat = np.maximum(heat, rng.uniform(7, 10) / (1 + (distance * distance) ** 2))
    return heat
