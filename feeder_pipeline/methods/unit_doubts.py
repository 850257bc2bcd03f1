"""Readings that are orders of magnitude from a feeder's ratings, and the setting that would mend them."""

from collections.abc import Iterator

import numpy as np

from feeder_pipeline.arrays import Floats
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.series import FeederSeries

SQRT3 = 3**0.5
# Readings this far over the rating on the median are in another unit, not overloads.
IMPLAUSIBLE_LOADING = 3.0
# If this share of the readings is a hundred times the rating, some of the files or columns have another unit.
PART, PART_TOO_LARGE = 0.02, 100
# A peak this many times under the rating is too small even for a lightly loaded feeder.
CURRENT_TOO_SMALL, POWER_TOO_SMALL = 50, 500
HIGHEST_GRID_KV, HIGHEST_SECONDARY_AMPS, SECONDARY_VOLTS = 1200, 6, (50, 250)
_POWER_UNITS = {
    Quantity.ACTIVE_POWER: "W",
    Quantity.REACTIVE_POWER: "var",
    Quantity.APPARENT_POWER: "VA",
}


def find_unit_doubts(series: FeederSeries) -> dict[Quantity, str]:
    """A remark for each quantity that seems to be in another unit than the one it was read in."""
    doubts = {}
    for quantity in series.quantities:
        sizes = np.abs(sampled(series, quantity))
        if len(sizes := sizes[sizes > 0]) and (doubt := next(_doubts(series, quantity, sizes), None)):
            doubts[quantity] = f"{quantity.label} {doubt} to the [[files]] table of its files in study.toml"
    return doubts


def sampled(series: FeederSeries, quantity: Quantity) -> Floats:
    """Some thousand of the quantity's readings, from all over the period."""
    values = series.values[series.rows(quantity), series.in_service]
    values = values[~np.isnan(values)]
    return values[:: max(len(values) // 15_000, 1)]


def _doubts(series: FeederSeries, quantity: Quantity, sizes: Floats) -> Iterator[str]:
    nominal, ampacity = series.feeder.nominal_voltage_kv, series.feeder.ampacity_amps
    typical, peak = np.quantile(sizes, [0.5, 1 - PART]).tolist()
    if quantity is Quantity.POWER_FACTOR:
        if np.mean((sizes > 20) & (sizes <= 100)) > PART:
            yield f"reaches {peak:.4g}, and is rejected above 1. {_likely(quantity, '%')}"
    elif quantity is Quantity.VOLTAGE:
        yield from _voltage_doubts(typical, peak, nominal)
    elif quantity is Quantity.CURRENT and ampacity:
        found = f"reaches {peak:.6g} A against an ampacity of {ampacity:g} A."
        if typical > 10 * ampacity or peak > PART_TOO_LARGE * ampacity:
            yield f"{found} {_likely(quantity, 'mA')}"
        elif peak * 1000 < 1.5 * ampacity:
            yield f"{found} {_likely(quantity, 'kA')} (or ct_ratio, if they are secondary amps)"
        elif peak < min(ampacity / CURRENT_TOO_SMALL, HIGHEST_SECONDARY_AMPS):
            yield f"{found} Check the unit: for secondary amps, add ct_ratio (80 for a CT of 400:5)"
    elif nominal and ampacity:
        rating = SQRT3 * nominal * ampacity
        found = f"reaches {peak:.7g} {quantity.unit} against a rating of {rating:,.0f} kVA."
        if typical > IMPLAUSIBLE_LOADING * rating or peak > PART_TOO_LARGE * rating:
            yield f"{found} {_likely(quantity, _POWER_UNITS[quantity])}"
        elif peak < rating / POWER_TOO_SMALL:
            yield f"{found} {_likely(quantity, 'M' + _POWER_UNITS[quantity])}"


def _voltage_doubts(typical: float, peak: float, nominal: float | None) -> Iterator[str]:
    if not nominal:
        if typical > HIGHEST_GRID_KV:
            yield f"reaches {peak:.5g} kV. {_likely(Quantity.VOLTAGE, 'V')}"
        return
    found = f"reaches {peak:.5g} kV against a nominal {nominal:g} kV."
    low, high = SECONDARY_VOLTS
    if peak > PART_TOO_LARGE * nominal:
        yield f"{found} {_likely(Quantity.VOLTAGE, 'V')}"
    elif 0.5 < peak * 1000 / nominal < 1.2:
        yield f"{found} {_likely(Quantity.VOLTAGE, 'kV')}"
    elif low < typical < high and not 1 / 3 < typical / nominal < 3:
        yield f'{found} Check the unit: for secondary volts, add vt_ratio and units = {{ voltage = "V" }}'
    elif low < typical * 1000 < high and peak < nominal / 3:
        yield f"{found} Check the unit: for secondary volts, add vt_ratio (120 for a VT of 13,800:115)"


def _likely(quantity: Quantity, unit: str) -> str:
    return f'Check the unit: it is likely {unit}. If so, add units = {{ {quantity} = "{unit}" }}'
