"""One feeder as it is exported: channels and power, with a flag on each value."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Floats, Ints
from feeder_pipeline.methods.fill.base import round_significant
from feeder_pipeline.reporting.exports.steps import Steps
from feeder_pipeline.store import codec
from feeder_pipeline.study.channels import CHANNELS, QUANTITY_OF, RELAY_CHANNELS, Quantity
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.reasons import OUT_OF_SERVICE, Reason

ACTIVE, REACTIVE, APPARENT = POWERS = CHANNELS[len(RELAY_CHANNELS) :]
SOLAR, WIND, GROSS = GENERATION = ("solar_kw", "wind_kw", "gross_load_kw")
# What a power-flow export can hold, by its name on the command line.
SERIES = {"net": ACTIVE, "gross": GROSS, "solar": SOLAR, "wind": WIND}
MEAN_DIGITS = 9


@dataclass(frozen=True)
class Profile:
    """It has only the columns that the feeder has. A flag is a `Reason`, and 0 for an untouched reading.

    Generation and gross load are estimates throughout, so they have no flags.
    """

    feeder_id: str
    values: dict[str, Floats]
    flags: dict[str, Ints]
    at_nominal_voltage: bool


def profile_of(feeder_id: str, clean: pa.Table, power: pa.Table, grid: Grid) -> Profile:
    """From stored rows. Samples that have none are missing."""
    values: dict[str, Floats] = {}
    flags: dict[str, Ints] = {}
    taken, at = codec.locate(clean, grid)
    for channel, stored, reasons in zip(
        CHANNELS, codec.values_of(clean, CHANNELS), codec.reasons_of(clean, CHANNELS), strict=True
    ):
        if reasons.any() or not np.isnan(stored).all():
            values[channel], flags[channel] = (
                np.full(grid.size, np.nan),
                np.full(grid.size, Reason.MISSING, np.uint8),
            )
            values[channel][at], flags[channel][at] = stored[taken], reasons[taken]
    at_nominal = bool(power["at_nominal_voltage"].to_numpy().any())
    taken, at = codec.locate(power, grid)
    for name, stored in zip(POWERS, codec.values_of(power, POWERS), strict=True):
        if name not in values and not np.isnan(stored).all():
            values[name] = np.full(grid.size, np.nan)
            values[name][at] = stored[taken]
    flags |= _power_flags(values, flags, at_nominal)
    if ACTIVE in values:
        values[SOLAR], values[WIND] = generation = np.full((2, grid.size), np.nan)
        # A database of format 1 has neither.
        if SOLAR in power.column_names:
            generation[:, at] = codec.values_of(power, (SOLAR, WIND))[:, taken]
        values[GROSS] = round_significant(values[ACTIVE] + generation.sum(axis=0), MEAN_DIGITS)
    return Profile(feeder_id, values, flags, at_nominal)


def _power_flags(values: dict[str, Floats], flags: dict[str, Ints], at_nominal: bool) -> dict[str, Ints]:
    """A power that was worked out is an estimate wherever a channel behind it is."""
    has_phases = {*Quantity.CURRENT.channels, *Quantity.POWER_FACTOR.channels} <= set(flags) and (
        at_nominal or any(channel in flags for channel in Quantity.VOLTAGE.channels)
    )
    derived: dict[str, Ints] = {}
    for name in (name for name in POWERS if name in values and name not in flags):
        if name != APPARENT:
            behind = RELAY_CHANNELS if has_phases else POWERS
        elif ACTIVE in values and REACTIVE in values:
            behind = (ACTIVE, REACTIVE)
        else:
            behind = (*Quantity.VOLTAGE.channels, *Quantity.CURRENT.channels)
        known = flags | derived
        flag = np.maximum.reduce([known[channel] for channel in behind if channel in known])
        derived[name] = np.maximum(flag, np.isnan(values[name]) * np.uint8(Reason.MISSING))
    return derived


def averaged(profile: Profile, steps: Steps, *, negative_pf_is_leading: bool) -> Profile:
    """Means over the steps. A step with a gap has no mean, and one with any estimate is flagged."""
    if len(steps.firsts) == steps.grid.size:
        return profile
    values = {}
    for name, samples in profile.values.items():
        # The zeros out of service are loads, but not voltages or power factors.
        channel = ACTIVE if name in GENERATION else name
        in_service = ~np.isin(profile.flags[channel], OUT_OF_SERVICE)
        match QUANTITY_OF[channel]:
            case Quantity.VOLTAGE:
                mean = steps.mean(samples, in_service)
            case Quantity.POWER_FACTOR if negative_pf_is_leading:
                mean = steps.mean(np.where(samples < 0, samples + 2, samples), in_service)
                mean = np.where(mean > 1, mean - 2, mean)
            case Quantity.POWER_FACTOR:
                mean = np.copysign(steps.mean(np.abs(samples), in_service), steps.mean(samples, in_service))
            case _:
                mean = steps.mean(samples)
        values[name] = round_significant(mean, MEAN_DIGITS)
    flags = {name: _commonest(flag, steps) for name, flag in profile.flags.items()}
    return Profile(profile.feeder_id, values, flags, profile.at_nominal_voltage)


def _commonest(flags: Ints, steps: Steps) -> Ints:
    counts = np.zeros((len(Reason), len(steps.firsts)), np.int32)
    for reason in np.unique(flags[flags > 0]):
        counts[reason] = steps.total((flags == reason).astype(np.int32))
    return counts.argmax(axis=0).astype(np.uint8)
