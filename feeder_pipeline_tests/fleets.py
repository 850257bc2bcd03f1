"""A small made-up fleet whose feeders share their weather, with known values everywhere."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.builders import make_series


def wander(rng, size, hours):
    """Noise of unit size that takes about `hours` to change."""
    keep = np.exp(-1 / hours)
    return lfilter([(1 - keep**2) ** 0.5], [1, -keep], rng.normal(size=size))


def weather(days=120, seed=0):
    return wander(np.random.default_rng(seed), days * 24, 60)


def hourly_fleet(feeders=6, days=120, seed=0, **options):
    """Three-phase currents near 100 A: a daily cycle, lighter weekends, 15% of shared weather, 1% of noise."""
    rng, hours = np.random.default_rng(seed + 1), np.arange(days * 24)
    fleet = []
    for number in range(feeders):
        cycle = 1 + 0.3 * np.sin((hours - 9 - number / 2) * np.pi / 12)
        own = 1 + 0.015 * wander(rng, len(hours), 12)
        load = 100 * cycle * np.where(hours // 24 % 7 > 4, 0.8, 1) * (1 + 0.15 * weather(days, seed)) * own
        phases = load * np.array([[1], [1.05], [0.95]]) * (1 + 0.01 * rng.normal(size=(3, len(hours))))
        channels = dict(zip(Quantity.CURRENT.channels, phases.round(1), strict=True))
        fleet.append(make_series(feeder=Feeder(f"F{number}", substation="S"), **channels, **options))
    return fleet


def days(first, stop):
    return slice(round(first * 24), round(stop * 24))


def changed(series, span, change, rows=slice(None)):
    """A copy in which `change`, a value or a function of the old values, is applied to a span."""
    values = series.values.copy()
    values[rows, span] = change(values[rows, span]) if callable(change) else change
    return series.with_values(values)


def with_channels(series, **channels):
    return replace(
        series, channels=(*series.channels, *channels), values=np.vstack([series.values, *channels.values()])
    )
