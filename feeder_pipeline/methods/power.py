"""Three-phase power from whatever was measured."""

from dataclasses import dataclass

import numpy as np

from feeder_pipeline.arrays import Floats
from feeder_pipeline.methods.traits import SQRT3
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.series import FeederSeries


@dataclass(frozen=True)
class Power:
    """Totals over the three phases. NaN where a total cannot be known."""

    active_kw: Floats
    reactive_kvar: Floats
    apparent_kva: Floats
    at_nominal_voltage: bool = False
    """Whether voltage was not measured, and the nominal voltage stands in for it."""


def compute_power(series: FeederSeries) -> Power:
    """P, Q and S: the power channels where they exist, and else from voltage, current and power factor.

    A total needs all three phases. Q from S and P alone is given as lagging.
    """
    derived = power_from_phases(series)
    active, reactive, apparent = (
        series[channel] if channel in series.channels else np.full(series.grid.size, np.nan)
        for channel in ("active_power_kw", "reactive_power_kvar", "apparent_power_kva")
    )
    active = _first_known(active, derived.active_kw, _other_side(apparent, reactive))
    reactive = _first_known(reactive, derived.reactive_kvar, _other_side(apparent, active))
    apparent = _first_known(apparent, np.hypot(active, reactive), derived.apparent_kva)
    return Power(active, reactive, apparent, derived.at_nominal_voltage)


def power_from_phases(series: FeederSeries) -> Power:
    """P, Q and S from the relay channels alone. Without power factors there is only S."""
    unknown = np.full(series.grid.size, np.nan)
    voltages, currents, factors = (
        series.values[series.rows(quantity)]
        for quantity in (Quantity.VOLTAGE, Quantity.CURRENT, Quantity.POWER_FACTOR)
    )
    nominal = series.feeder.nominal_voltage_kv
    if len(currents) < 3:
        return Power(unknown, unknown, unknown)
    if len(voltages):
        # Many relays record one voltage only, and the three differ by little.
        voltages = voltages if len(voltages) == 3 else voltages.mean(axis=0)
        apparent = currents * (voltages / SQRT3 if series.traits.line_to_line else voltages)
    elif nominal:
        apparent = currents * nominal / SQRT3
    else:
        return Power(unknown, unknown, unknown)
    if len(factors) < 3:
        return Power(unknown, unknown, apparent.sum(axis=0), not len(voltages))
    sines = np.sqrt(np.maximum(1 - factors**2, 0))
    if series.traits.negative_pf_is_leading:
        factors, sines = np.abs(factors), np.copysign(sines, factors)
    active, reactive = (apparent * factors).sum(axis=0), (apparent * sines).sum(axis=0)
    return Power(active, reactive, np.hypot(active, reactive), not len(voltages))


def _first_known(*candidates: Floats) -> Floats:
    result = candidates[0]
    for candidate in candidates[1:]:
        result = np.where(np.isnan(result), candidate, result)
    return result


def _other_side(hypotenuse: Floats, side: Floats) -> Floats:
    return np.sqrt(np.maximum(hypotenuse**2 - side**2, 0))
