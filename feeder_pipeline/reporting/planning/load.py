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
    power = compute_power(clean.series)
    unit = _unit_of(clean.series, power)
    return _Edited(clean, edits, power, unit).load() if unit else None


class _Edited:
    """Works out the load with other values for some edits. Only the edited samples are computed anew."""

    def __init__(self, clean: FlaggedSeries, edits: Edits, power: Power, unit: str) -> None:
        self.clean, self.edits, self.power, self.unit = clean, edits, power, unit
        series = clean.series
        self.reason = clean.reasons[edits.row, edits.at]
        self.is_behind_load = np.isin(np.arange(len(series.channels)), _rows_behind(series, unit))[edits.row]
        is_edited = np.zeros(series.grid.size, bool)
        is_edited[edits.at] = True
        self.at, self.column = np.flatnonzero(is_edited), np.cumsum(is_edited)[edits.at] - 1
        self.part = replace(
            series, grid=replace(series.grid, size=len(self.at)), values=series.values[:, self.at]
        )
        self.whole = _in_unit(series, unit, power)

    def load(self) -> Load:
        edits, reason, power = self.edits, self.reason, self.power
        is_overload, is_carried = _overloads(self.clean, edits)
        is_real = is_overload | is_carried | (reason == Reason.TRANSFER) & ~np.isnan(edits.measured)
        is_behind = self.is_behind_load & ~is_overload
        has_band = is_behind & ~np.isnan(edits.low)
        # A reading that the planner scaled has no band, and counts as measured.
        is_guess = is_behind & (reason != Reason.NOT_COMMISSIONED) & (has_band | (reason != Reason.OVERRIDE))
        normal, operated = self._with(is_overload, edits.measured), self._with(is_real, edits.measured)
        raw = self._with(self.is_behind_load | ~np.isnan(edits.measured), edits.measured)
        bands = (
            self._with(has_band | is_overload, np.where(has_band, edge, edits.measured))
            for edge in (edits.low, edits.high)
        )
        loads = [_in_unit(each, self.unit) for each in (normal, *bands)]
        restored, reasons = compute_power(normal), np.zeros(len(self.whole), np.uint8)
        np.maximum.at(reasons, edits.at[is_behind], reason[is_behind])
        return Load(
            grid=self.clean.series.grid,
            unit=self.unit,
            normal=self._laid_over(self.whole, loads[0]),
            low=self._laid_over(self.whole, np.fmin.reduce(loads)),
            high=self._laid_over(self.whole, np.fmax.reduce(loads)),
            operated=self._laid_over(self.whole, _in_unit(operated, self.unit)),
            raw=self._laid_over(self.whole, _in_unit(raw, self.unit)),
            reason=reasons,
            is_estimated=self._samples_of(is_guess),
            operated_is_estimated=self._samples_of(is_guess & ~is_real),
            active_kw=self._laid_over(power.active_kw, restored.active_kw),
            apparent_kva=self._laid_over(power.apparent_kva, restored.apparent_kva),
            reactive_kvar=self._laid_over(power.reactive_kvar, restored.reactive_kvar),
            amps=self._amps(normal),
            operated_amps=self._amps(operated),
        )

    def _with(self, chosen: Mask, values: Floats) -> FeederSeries:
        changed = self.part.values.copy()
        changed[self.edits.row[chosen], self.column[chosen]] = values[chosen]
        return self.part.with_values(changed)

    def _laid_over(self, whole: Floats, edited: Floats) -> Floats:
        result = whole.copy()
        result[..., self.at] = edited
        result[..., : self.clean.series.in_service_from] = np.nan
        return result

    def _samples_of(self, chosen: Mask) -> Mask:
        marked = np.zeros(len(self.whole), bool)
        marked[self.edits.at[chosen]] = True
        return marked

    def _amps(self, edited: FeederSeries) -> Floats | None:
        series = self.clean.series
        if rows := series.rows(Quantity.CURRENT):
            return self._laid_over(series.values[rows[0] : rows[-1] + 1], edited.values[rows])
        if not (nominal := series.feeder.nominal_voltage_kv):
            return None
        whole, part = (
            np.fmax(each.apparent_kva, np.abs(each.active_kw)) for each in (self.power, compute_power(edited))
        )
        return self._laid_over(whole, part)[None] / (SQRT3 * nominal)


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


def _overloads(clean: FlaggedSeries, edits: Edits) -> tuple[Mask, Mask]:
    """By edit: the feeder's own overloads, and those within a transfer.

    `clean_series` rejects all current above the ampacity, and that must not hide an overload.
    """
    series, reasons = clean.series, clean.reasons
    own, carried = np.zeros((2, len(edits.at)), bool)
    ampacity = series.traits.ampacity_amps or np.inf
    is_above = (edits.measured > ampacity) & (edits.measured < OVERLOAD_UP_TO * ampacity)
    is_above &= reasons[edits.row, edits.at] == Reason.PHYSICAL_LIMIT
    # Where overloads are kept, one that was rejected is a fault.
    is_above &= series.traits.highest_loading == 1
    for row in series.rows(Quantity.CURRENT):
        if (above := is_above & (edits.row == row)).any():
            # Load near the limit crosses it back and forth, so what is close below it continues a run.
            high = (series.values[row] > 0.9 * ampacity) & (reasons[row] == Reason.ACCEPTED)
            high[edits.at[above]] = True
            starts, stops = find_runs(high)
            lasting = stops - starts >= max(series.grid.samples(OVERLOAD_LASTS), 2)
            beside = reasons[row, np.clip([starts - 1, stops], 0, len(high) - 1)]
            in_transfer = (beside == Reason.TRANSFER).any(axis=0)
            for found, runs in ((own, lasting & ~in_transfer), (carried, lasting & in_transfer)):
                found[above] = mark_runs(starts[runs], stops[runs], len(high))[edits.at[above]]
    return own, carried
