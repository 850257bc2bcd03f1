"""A feeder's load as the one series that planning figures are taken from."""

import numpy as np

from feeder_pipeline.arrays import Floats, mean_of_known
from feeder_pipeline.methods.power import active_power, compute_power
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.series import FeederSeries


def load_and_unit(series: FeederSeries) -> tuple[Floats, str] | None:
    """Active power where that is known, else apparent power, else the mean phase current."""
    for unit in ("kW", "kVA"):
        if not np.isnan(load := load_in(series, unit)).all():
            return load, unit
    return (load_in(series, "A"), "A") if series.rows(Quantity.CURRENT) else None


def load_in(series: FeederSeries, unit: str) -> Floats:
    if unit == "A":
        return series.values[series.rows(Quantity.CURRENT)].mean(axis=0)
    return active_power(series) if unit == "kW" else compute_power(series).apparent_kva


def rows_behind(series: FeederSeries, unit: str) -> list[int]:
    """The channels that decide whether a load is measured. Voltage and power factor move it little."""
    direct = {"kW": series.rows(Quantity.ACTIVE_POWER), "kVA": series.rows(Quantity.APPARENT_POWER)}
    return direct.get(unit) or series.rows(Quantity.CURRENT) or series.rows(Quantity.APPARENT_POWER)


def silent_phase(series: FeederSeries) -> int | None:
    """The one phase of three, from 0, whose current is always zero or empty: it is not wired."""
    is_live = [bool((series.values[row] > 0).any()) for row in series.rows(Quantity.CURRENT)]
    return is_live.index(False) if len(is_live) == 3 and sum(is_live) == 2 else None


def with_stand_in(series: FeederSeries, phase: int | None) -> FeederSeries:
    """The series with the mean of the other two phases in place of a silent one."""
    if phase is None:
        return series
    values = series.values.copy()
    for quantity in (Quantity.CURRENT, Quantity.POWER_FACTOR, Quantity.VOLTAGE):
        if len(rows := series.rows(quantity)) == 3:
            silent = rows.pop(phase)
            is_read = (values[silent] > 0) & (quantity is Quantity.VOLTAGE)
            values[silent] = np.where(is_read, values[silent], mean_of_known(values[rows]))
    return series.with_values(values)
