"""From power to what a relay measures: bus voltage, current and power factor."""

from datetime import timedelta

import numpy as np
from numpy.random import Generator

from feeder_pipeline.arrays import Floats, divide
from feeder_pipeline.evaluation.simulator.chance import wander
from feeder_pipeline.evaluation.simulator.network import FeederDesign
from feeder_pipeline.study.grid import Grid

TAP_PU = 0.0125
DEADBAND_PU = 0.01
PEAK_DROP_PU = 0.05


def bus_voltage_pu(rng: Generator, grid: Grid, power: Floats) -> Floats:
    """Phases by samples: the supply, less the drop under load, plus the tap changer's boost."""
    active, reactive = power.sum(axis=1)
    burden = 0.4 * active + reactive
    supply = 0.005 * wander(rng, grid, timedelta(hours=6)) + 0.001 * wander(rng, grid, timedelta(minutes=15))
    error = supply - PEAK_DROP_PU * burden / max(burden.max(), 1)
    regulated = rng.uniform(1.0, 1.025) + error + _tap_boost(error)
    return regulated + rng.normal(0, 0.003, (3, 1)) + 0.0004 * rng.standard_normal((3, grid.size))


def _tap_boost(error_pu: Floats) -> Floats:
    """A tap changer moves only when the voltage leaves its deadband, so each position depends on the last."""
    boost, boosts = 0.0, []
    for error in error_pu.tolist():
        if abs(error + boost) > DEADBAND_PU:
            boost = -round(error / TAP_PU) * TAP_PU
        boosts.append(boost)
    return np.array(boosts)


def measure(design: FeederDesign, voltage_pu: Floats, power: Floats) -> Floats:
    """The nine relay channels. Current has no sign; export shows as a negative power factor."""
    phase_kv = voltage_pu * (design.feeder.nominal_voltage_kv or 0) / 3**0.5
    active, reactive = power
    apparent = np.sqrt(active * active + reactive * reactive)
    voltage = phase_kv * 3**0.5 if design.line_to_line else phase_kv
    return np.concatenate([voltage * (apparent > 0), apparent / phase_kv, divide(active, apparent, 0.0)])
