"""A feeder's load as one series: normal, as operated and as read, with its band."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, Mask, find_runs, mark_runs
from feeder_pipeline.methods.power import Power, compute_power
from feeder_pipeline.methods.traits import SQRT3
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries

# Current above the ampacity that lasts this long, and stays below this multiple, is an overload and no fault.
OVERLOAD_LASTS, OVERLOAD_UP_TO = timedelta(minutes=30), 2.0


@dataclass(frozen=True)
class Edits:
    """The rows of `edits` as arrays."""

    row: Ints
    at: Ints
    measured: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Load:
    """NaN where there is no load: before commissioning, or in a month that is not computed."""

    grid: Grid
    unit: str
    normal: Floats
    low: Floats
    high: Floats
    operated: Floats
    raw: Floats
    reason: Ints
    """Why `normal` is not measured; 0 where it is."""
    is_estimated: Mask
    operated_is_estimated: Mask
    active_kw: Floats
    apparent_kva: Floats
    reactive_kvar: Floats
    amps: Floats | None = None
    """Phases by samples; one row if it was worked out from power."""
    operated_amps: Floats | None = None
    estimated_share: Floats | None = None
    """Of a sum of loads, how much is estimated."""


def feeder_load(clean: FlaggedSeries, edits: Edits) -> Load | None:
    """None for a feeder that measures no load."""
    series, reasons = clean.series, clean.reasons
    power = compute_power(series)
    if (unit := _unit_of(series, power)) is None:
        return None
    rows = _rows_behind(series, unit)
    normal = _in_unit(series, unit, power).copy()
    is_edit = reasons[edits.row, edits.at] != Reason.NOT_COMMISSIONED
    at, column = np.unique(edits.at, return_inverse=True)
    part = replace(series, grid=replace(series.grid, size=len(at)), values=series.values[:, at])

    def variant(chosen: Mask, values: Floats) -> tuple[Floats, FeederSeries]:
        """The load if these edits had other values. Only the edited samples are computed."""
        changed, load = part.values.copy(), normal.copy()
        changed[edits.row[chosen], column[chosen]] = values[chosen]
        load[at] = _in_unit(part.with_values(changed), unit)
        return load, part.with_values(changed)

    is_overload = _overloads(series, reasons, edits)
    is_real = is_overload | (reasons[edits.row, edits.at] == Reason.TRANSFER) & ~np.isnan(edits.measured)
    has_band = np.isin(edits.row, rows) & ~np.isnan(edits.low) & ~is_overload
    raw = variant(
        is_edit,
        np.where(
            np.isin(edits.row, rows) | ~np.isnan(edits.measured),
            edits.measured,
            series.values[edits.row, edits.at],
        ),
    )[0]
    operated, as_operated = variant(is_real, edits.measured)
    edges = [
        variant(has_band | is_overload, np.where(is_overload, edits.measured, edge))[0]
        for edge in (edits.low, edits.high)
    ]
    normal, with_overloads = variant(is_overload, edits.measured)

    # A reading that the planner scaled has no band, and counts as measured.
    is_guess = np.isin(edits.row, rows) & is_edit & ~is_overload
    is_guess &= has_band | (reasons[edits.row, edits.at] != Reason.OVERRIDE)
    estimated, operated_estimated = np.zeros((2, series.grid.size), bool)
    estimated[edits.at[is_guess]] = operated_estimated[edits.at[is_guess & ~is_real]] = True
    reason = np.zeros(series.grid.size, np.uint8)
    counted = np.isin(edits.row, rows) & ~is_overload
    np.maximum.at(reason, edits.at[counted], reasons[edits.row[counted], edits.at[counted]])
    low, high = np.fmin(np.fmin(*edges), normal), np.fmax(np.fmax(*edges), normal)
    amps, operated_amps = (_amps(series, power, each, at) for each in (with_overloads, as_operated))
    active, apparent, reactive = power.active_kw.copy(), power.apparent_kva.copy(), power.reactive_kvar.copy()
    if is_overload.any():
        restored = compute_power(with_overloads)
        active[at], apparent[at], reactive[at] = (
            restored.active_kw,
            restored.apparent_kva,
            restored.reactive_kvar,
        )
    for each in (normal, low, high, operated, raw, active, apparent, reactive, amps, operated_amps):
        if each is not None:
            each[..., : series.in_service_from] = np.nan
    return Load(
        series.grid,
        unit,
        normal,
        low,
        high,
        operated,
        raw,
        reason,
        estimated,
        operated_estimated,
        active,
        apparent,
        reactive,
        amps,
        operated_amps,
    )


def _unit_of(series: FeederSeries, power: Power) -> str | None:
    if not np.isnan(power.active_kw).all():
        return "kW"
    if not np.isnan(power.apparent_kva).all():
        return "kVA"
    return "A" if series.rows(Quantity.CURRENT) else None


def _rows_behind(series: FeederSeries, unit: str) -> list[int]:
    """The channels that decide whether a load is measured. Voltage and power factor move it little."""
    direct = (
        series.rows(Quantity.ACTIVE_POWER if unit == "kW" else Quantity.APPARENT_POWER) if unit != "A" else []
    )
    return direct or series.rows(Quantity.CURRENT) or series.rows(Quantity.APPARENT_POWER)


def _in_unit(series: FeederSeries, unit: str, power: Power | None = None) -> Floats:
    if unit == "A":
        return series.values[series.rows(Quantity.CURRENT)].mean(axis=0)
    if unit == "kW" and "active_power_kw" in series.channels:
        return series["active_power_kw"]
    power = power or compute_power(series)
    return power.active_kw if unit == "kW" else power.apparent_kva


def _overloads(series: FeederSeries, reasons: Ints, edits: Edits) -> Mask:
    """By edit. `clean_series` rejects all current above the ampacity, and that must not hide an overload."""
    found, ampacity = np.zeros(len(edits.at), bool), series.traits.ampacity_amps
    if not ampacity:
        return found
    is_above = (edits.measured > ampacity) & (edits.measured < OVERLOAD_UP_TO * ampacity)
    is_above &= reasons[edits.row, edits.at] == Reason.PHYSICAL_LIMIT
    for row in series.rows(Quantity.CURRENT):
        if (own := is_above & (edits.row == row)).any():
            # Load near the limit crosses it back and forth, so what is close below it continues a run.
            high = (series.values[row] > 0.9 * ampacity) & (reasons[row] == Reason.ACCEPTED)
            high[edits.at[own]] = True
            starts, stops = find_runs(high)
            lasting = stops - starts >= max(series.grid.samples(OVERLOAD_LASTS), 2)
            found[own] = mark_runs(starts[lasting], stops[lasting], series.grid.size)[edits.at[own]]
    return found


def _amps(series: FeederSeries, power: Power, edited: FeederSeries, at: Ints) -> Floats | None:
    if rows := series.rows(Quantity.CURRENT):
        amps = series.values[rows]
        amps[:, at] = edited.values[rows]
        return amps
    if not (nominal := series.feeder.nominal_voltage_kv):
        return None
    changed = compute_power(edited)
    kva = np.fmax(power.apparent_kva, np.abs(power.active_kw))
    kva[at] = np.fmax(changed.apparent_kva, np.abs(changed.active_kw))
    return kva[None] / (SQRT3 * nominal)
