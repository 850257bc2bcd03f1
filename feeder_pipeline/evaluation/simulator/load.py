"""The power that a feeder's customers draw, phase by phase."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.random import Generator

from feeder_pipeline.arrays import Floats
from feeder_pipeline.evaluation.simulator.chance import YEAR, wander
from feeder_pipeline.evaluation.simulator.network import FeederDesign
from feeder_pipeline.evaluation.simulator.weather import OVERCAST_LOSS, Weather
from feeder_pipeline.study.grid import DAY, SATURDAY, SUNDAY, Grid

COOLING_ABOVE_C, HEATING_BELOW_C = 22.0, 15.0


@dataclass(frozen=True)
class Customers:
    workday: tuple[int, ...]
    """Per cent of a mild workday's peak, every second hour from midnight."""
    sunday: tuple[int, ...]
    per_degree: float
    """The share of load added by each degree of cooling."""
    kvar_per_kw: float
    noise: float
    """Relative to a residential feeder's."""


_CUSTOMERS = (
    Customers(  # Homes
        (58, 47, 45, 60, 73, 65, 64, 66, 76, 100, 95, 76),
        (60, 48, 44, 49, 66, 74, 74, 73, 79, 97, 91, 73),
        per_degree=0.055, kvar_per_kw=0.22, noise=1.0,
    ),
    Customers(  # Shops and offices
        (44, 42, 43, 54, 84, 98, 100, 99, 93, 72, 58, 49),
        (44, 42, 42, 45, 51, 60, 63, 62, 59, 53, 49, 45),
        per_degree=0.035, kvar_per_kw=0.36, noise=0.9,
    ),
    Customers(  # Factories
        (54, 53, 55, 80, 99, 100, 91, 98, 83, 68, 64, 58),
        (43, 42, 42, 43, 45, 46, 45, 45, 44, 44, 45, 47),
        per_degree=0.008, kvar_per_kw=0.52, noise=1.8,
    ),
)  # fmt: skip
_MIXES = {
    "residential": (0.88, 0.10, 0.02),
    "commercial": (0.10, 0.85, 0.05),
    "industrial": (0.03, 0.09, 0.88),
    "mixed": (0.48, 0.37, 0.15),
}


def simulate_power(rng: Generator, design: FeederDesign, grid: Grid, weather: Weather) -> Floats:
    """kW and kvar, by phases, by samples. Export is negative kW."""
    feeder = design.feeder
    mix = rng.dirichlet(60 * np.array(_MIXES[feeder.customer_class or "mixed"]))
    per_degree, kvar_per_kw, noise = mix @ [(c.per_degree, c.kvar_per_kw, c.noise) for c in _CUSTOMERS]

    demand = _routine(rng, grid, mix) * (1 + per_degree * _degrees_of_discomfort(grid, weather))
    demand *= 1 + rng.normal(0.02, 0.02) * np.arange(grid.size) / grid.samples(YEAR)
    demand *= np.exp(
        0.04 * weather.habit
        + 0.025 * wander(rng, grid, 20 * DAY)
        + noise * 0.022 * wander(rng, grid, timedelta(hours=5))
        + noise * 0.009 * wander(rng, grid, timedelta(minutes=10))
    )
    if design.level_shift:
        start, factor = design.level_shift
        demand[start:] *= factor

    unbalance = rng.normal(0, 0.02 + 0.05 * mix[0], (3, 1))
    drift = np.array([wander(rng, grid, timedelta(hours=8)) for _ in range(3)])
    active = demand * (1 + unbalance + 0.012 * drift + 0.0075 * rng.standard_normal((3, grid.size)))
    # Magnetising current flows day and night, so the power factor is worst at light load.
    reactive = (0.6 * active + 0.3) * kvar_per_kw * rng.normal(1, 0.08, (3, 1))
    reactive *= 1 + 0.05 * wander(rng, grid, timedelta(hours=6))

    panels = rng.uniform(1.15, 1.35) if design.exports else mix[0] * rng.uniform(0, 0.3)
    active -= panels * rng.normal(1, 0.04, (3, 1)) * _solar_yield(rng, grid, weather)

    power = np.stack([active, reactive]) * rng.uniform(70, 200) * (feeder.nominal_voltage_kv or 0) / 3**0.5
    if feeder.commissioned:
        power[..., : grid.position(feeder.commissioned)] = 0
    return power


def _routine(rng: Generator, grid: Grid, mix: Floats) -> Floats:
    """Load by local time and day type, with the feeder's own quirks."""
    from scipy.interpolate import CubicSpline

    quirks = rng.normal(1, 0.035, 12)
    workday = quirks * (mix @ [customers.workday for customers in _CUSTOMERS]) / 100
    sunday = quirks * (mix @ [customers.sunday for customers in _CUSTOMERS]) / 100
    working = np.ones(7)
    working[[SATURDAY, SUNDAY]] = rng.uniform(0.2, 0.5), 0
    week = (sunday + working[:, None] * (workday - sunday)) * rng.normal(1, 0.008, (7, 12))

    hours = np.arange(grid.slots_per_day) * 24 / grid.slots_per_day + rng.uniform(-0.5, 0.5)
    curves = CubicSpline(np.arange(0, 25, 2), np.c_[week, week[:, 0]], axis=1, bc_type="periodic")(hours)
    days = curves[grid.weekday]
    # Each day ends where the next begins, so that midnight has no step.
    jumps = np.diff(days[:, 0], append=days[-1, 0])
    return grid.from_days(days + jumps[:, None] * np.linspace(0, 1, grid.slots_per_day) ** 6)


def _degrees_of_discomfort(grid: Grid, weather: Weather) -> Floats:
    """Degrees of cooling, or their equal in heating. Buildings follow the air about two hours late."""
    from scipy.signal import lfilter

    kept = np.exp(-grid.step / timedelta(hours=2))
    first = weather.temperature_c[0]
    felt = first + lfilter([1 - kept], [1, -kept], weather.temperature_c - first)
    return np.maximum(felt - COOLING_ABOVE_C, 0) + 0.7 * np.maximum(HEATING_BELOW_C - felt, 0)


def _solar_yield(rng: Generator, grid: Grid, weather: Weather) -> Floats:
    """Output as a share of the panels' rating. It flickers most under broken cloud."""
    cover = weather.cloud_cover
    shade = cover + 0.4 * cover * (1 - cover) * wander(rng, grid, timedelta(minutes=20))
    return weather.clear_sky * (1 - OVERCAST_LOSS * np.clip(shade, 0, 1))
