"""The units that readings come in."""

from typing import NamedTuple

from feeder_pipeline.study.channels import Quantity


class Unit(NamedTuple):
    name: str
    quantity: Quantity
    factor: float
    """What turns it into the channel's unit; for energy, into that unit times an hour."""
    is_energy: bool = False


_POWERS = {"W": Quantity.ACTIVE_POWER, "var": Quantity.REACTIVE_POWER, "VA": Quantity.APPARENT_POWER}
_ALL = [
    Unit("V", Quantity.VOLTAGE, 1e-3),
    Unit("kV", Quantity.VOLTAGE, 1),
    Unit("mA", Quantity.CURRENT, 1e-3),
    Unit("A", Quantity.CURRENT, 1),
    Unit("kA", Quantity.CURRENT, 1e3),
    Unit("pu", Quantity.POWER_FACTOR, 1),
    Unit("%", Quantity.POWER_FACTOR, 1e-2),
    *(
        Unit(f"{prefix}{base}{hour}", quantity, factor, bool(hour))
        for base, quantity in _POWERS.items()
        for prefix, factor in (("", 1e-3), ("k", 1), ("M", 1e3), ("G", 1e6))
        for hour in ("", "h")
    ),
]
UNITS = {unit.name.casefold(): unit for unit in _ALL}
"""By name in lower case."""
UNITS |= dict.fromkeys(("amp", "amps", "ampere", "amperes", "amperios"), UNITS["a"])
UNITS |= dict.fromkeys(("volt", "volts", "voltios"), UNITS["v"])
UNITS |= dict.fromkeys(("watt", "watts"), UNITS["w"])
UNITS |= dict.fromkeys(("percent", "pct"), UNITS["%"])
UNITS |= {f"{prefix}vars": UNITS[f"{prefix}var"] for prefix in ("", "k", "m")}
UNITS |= {f"{prefix}vr": UNITS[f"{prefix}var"] for prefix in ("k", "m")}


def unit_of_channels(quantity: Quantity) -> Unit:
    return UNITS[quantity.unit.casefold() or "pu"]
