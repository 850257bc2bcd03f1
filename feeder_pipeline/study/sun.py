"""Where the sun stands. pvlib is slow to import, so it is loaded only when a place asks for it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from feeder_pipeline.arrays import Floats
from feeder_pipeline.study.grid import DAY_MICROS, Grid

DAYS_A_YEAR = 365.2425


class Place(NamedTuple):
    latitude: float
    longitude: float


class Sun(NamedTuple):
    """By sample, the unit vector towards the sun, and the irradiance of level ground under a clear sky."""

    height: Floats
    """The sine of its elevation: negative at night."""
    east: Floats
    north: Floats
    clear_sky_w_m2: Floats


@lru_cache(maxsize=8)
def sun_on(grid: Grid, place: Place) -> Sun:
    """Right to about half a degree (Spencer's series), with Haurwitz's clear sky. The arrays are read-only."""
    from pvlib.clearsky import haurwitz
    from pvlib.solarposition import declination_spencer71, equation_of_time_spencer71

    days = grid.micros / DAY_MICROS
    # Both change slowly, so one value a day is enough.
    knots = np.arange(np.floor(days[0]), days[-1] + 1)
    day_of_year = knots % DAYS_A_YEAR + 1
    declination = np.interp(days, knots, declination_spencer71(day_of_year))
    ahead_minutes = np.interp(days, knots, equation_of_time_spencer71(day_of_year))
    hour_angle = np.radians(days % 1 * 360 - 180 + place.longitude + ahead_minutes / 4)
    latitude = np.radians(place.latitude)
    polar, meridian = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    height = np.sin(latitude) * polar + np.cos(latitude) * meridian
    zenith = pd.Series(np.degrees(np.arccos(height.clip(-1, 1))))
    sun = Sun(
        height=height,
        east=-np.cos(declination) * np.sin(hour_angle),
        north=np.cos(latitude) * polar - np.sin(latitude) * meridian,
        clear_sky_w_m2=haurwitz(zenith)["ghi"].to_numpy(),
    )
    for values in sun:
        values.flags.writeable = False
    return sun
