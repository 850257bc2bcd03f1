"""Giving export its minus sign, where the meter reports only a size or keeps the direction elsewhere.

Currents stay sizes. The direction goes into the active power and the power factors.
"""

from collections.abc import Iterator

import numpy as np

from feeder_pipeline.arrays import Floats, Mask, find_runs, mean_of_known
from feeder_pipeline.methods.detect.base import DetectContext, Event
from feeder_pipeline.methods.direction.search import Export, find_export
from feeder_pipeline.methods.role import flow_of, has_sign, usual_highest
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries

# As `factor_error`: the band reaches from a value to its mirror image.
EITHER_WAY = 2.0
# A stretch gets that band if the other direction is likelier than this.
DOUBT = 0.1
# A negative current this far beyond the usual highest is a code for "no value".
WILD = 3.0


def find_lost_signs(series: FeederSeries, context: DetectContext) -> list[Event]:
    if events := list(_from_signed_currents(series)):
        return events
    if not (channels := _carriers(series)):
        return []
    flow = flow_of(series)
    if series.traits.is_generator:
        return _of_generator(series, flow)
    if series.traits.is_signed or has_sign(flow):
        return []
    export = find_export(flow, series.grid, context.weather, context.fleet)
    return list(_of_export(export, flow, channels)) if export else []


def _carriers(series: FeederSeries, *, unsigned_only: bool = True) -> tuple[str, ...]:
    """The channels that can hold a direction. Without one, the feeder has no active power to give it to."""
    rows = series.measured_rows(Quantity.ACTIVE_POWER)
    if not series.traits.negative_pf_is_leading and series.traits.lowest_power_factor < 0:
        rows = series.measured_rows(Quantity.POWER_FACTOR) + rows
    return tuple(series.channels[row] for row in rows if not (unsigned_only and has_sign(series.values[row])))


def _turned(start: int, stop: int, channels: tuple[str, ...], evidence: str) -> Event:
    event = Event(Reason.LOST_SIGN, int(start), int(stop), channels, evidence=evidence)
    return event._replace(rejected=False, repaired=True, factor=-1.0)


def _of_export(export: Export, flow: Floats, channels: tuple[str, ...]) -> Iterator[Event]:
    """An event for each stretch of export, and for each of import that may be export."""
    probability, sizes = export.probability, np.nan_to_num(np.abs(flow))
    exports = probability > 0.5
    for is_export, stretches in ((True, exports), (False, ~exports & (probability > DOUBT))):
        for start, stop in np.transpose(find_runs(stretches)):
            if not (own := sizes[start:stop]).any():
                continue
            likely = float(own @ probability[start:stop] / own.sum())
            verdict = "turned to export" if is_export else "kept as import"
            evidence = (
                f"the readings have no sign, and show export from {export.cause.value}: "
                f"{verdict} (export is {min(likely, 0.99):.0%} likely)"
            )
            is_unsure = likely < 1 - DOUBT or not export.is_certain
            yield _turned(start, stop, channels, evidence)._replace(
                size=likely,
                factor=-1.0 if is_export else 1.0,
                factor_error=EITHER_WAY if is_unsure else None,
            )


def _of_generator(series: FeederSeries, flow: Floats) -> list[Event]:
    """A plant's meter often counts its output as positive."""
    highest = usual_highest(flow)
    if not mean_of_known(flow.clip(-highest, highest)) > 0:
        return []
    evidence = "a generator whose output is counted as positive: turned to export"
    if not series.feeder.role:
        evidence = (
            "nothing by night and a bell by day, as from a solar farm: turned to export. "
            "Set its role in feeders.csv to generator, or to load"
        )
    event = _turned(0, series.grid.size, _carriers(series, unsigned_only=False), evidence)
    return [event._replace(needs_review=not series.feeder.role)]


def _from_signed_currents(series: FeederSeries) -> Iterator[Event]:
    rows = series.rows(Quantity.CURRENT)
    negative = {row: _is_direction(series.evidence[row]) for row in rows}
    if not any(each.any() for each in negative.values()):
        return
    carriers = _carriers(series)
    masks = {series.channels[row]: each for row, each in negative.items()}
    for current, factor in zip(Quantity.CURRENT.channels, Quantity.POWER_FACTOR.channels, strict=True):
        if current in masks and factor in carriers:
            masks[factor] = masks[current]
    if "active_power_kw" in carriers:
        total = mean_of_known(series.evidence[rows])
        masks["active_power_kw"] = (total < 0) & np.any(list(negative.values()), axis=0)
    channels_by_run: dict[tuple[int, int], list[str]] = {}
    for channel, mask in masks.items():
        for start, stop in np.transpose(find_runs(mask)).tolist():
            channels_by_run.setdefault((start, stop), []).append(channel)
    for (start, stop), channels in sorted(channels_by_run.items()):
        yield _turned(
            start, stop, tuple(channels), "a negative current is export: kept as a size and a direction"
        )


def _is_direction(amps: Floats) -> Mask:
    """The negative currents, if they last and vary as a flow does. A stray one, or a code such as -1, is a fault."""
    negative = amps < 0
    if not has_sign(amps):
        return np.zeros(len(amps), bool)
    values, counts = np.unique(amps[negative], return_counts=True)
    if counts.max() > 0.9 * counts.sum():
        return np.zeros(len(amps), bool)
    highest = usual_highest(amps[amps != values[counts.argmax()]])
    return negative & (amps > -WILD * highest)
