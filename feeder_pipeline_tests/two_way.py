"""Simulated load, solar and wind whose parts are known."""

from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.signal import lfilter

from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.sun import Place, sun_on
from feeder_pipeline.study.weather import Weather

PLACE = Place(48.0, 2.0)
GRID = Grid(datetime(2024, 1, 1, tzinfo=UTC), timedelta(hours=1), 24 * 215)


def wander(seed, hours):
    kept = np.exp(-1 / hours)
    return lfilter([(1 - kept**2) ** 0.5], [1, -kept], np.random.default_rng(seed).normal(size=GRID.size))


def load_kw(seed=1):
    hour = GRID.slot
    shape = (
        1000
        + 300 * np.exp(-(((hour - 8) / 2) ** 2))
        + 500 * np.exp(-(((hour - 19) / 3) ** 2))
        + 200 * (hour > 6)
    )
    return shape + 40 * wander(seed, 50) + 20 * wander(seed + 100, 2)


def shops_kw(seed=1):
    """Highest at noon, so that a little solar is not plain from its readings."""
    return load_kw(seed) + 900 * np.exp(-(((GRID.slot - 12) / 4) ** 2))


def _sky(clouds):
    return np.clip(0.6 + 0.33 * clouds, 0.08, 1)


_CLEAR = sun_on(GRID, Place(PLACE.latitude, PLACE.longitude + 7.5)).clear_sky_w_m2
_CLOUDS, _SPEED = 0.7 * wander(2, 20) + 0.7 * wander(3, 2), np.maximum(6 + 3 * wander(4, 18), 0)
# As shares of the capacity. The weather is measured some way off.
SOLAR = _CLEAR / _CLEAR.max() * _sky(_CLOUDS)
WIND = np.clip((_SPEED - 3) / 9, 0, 1) ** 2
WEATHER = Weather(
    GRID,
    irradiance_w_m2=_CLEAR * _sky(0.97 * _CLOUDS + 0.25 * wander(5, 2)),
    wind_speed_m_s=np.maximum(_SPEED + 0.5 * wander(6, 3), 0),
    place=PLACE,
)
