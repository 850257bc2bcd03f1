"""What the exports for power-flow tools share: whole steps of P and Q, without a gap."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from feeder_pipeline.arrays import Floats
from feeder_pipeline.errors import StudyError
from feeder_pipeline.reporting.exports.extract import Extract
from feeder_pipeline.reporting.exports.profile import ACTIVE, REACTIVE, SERIES, SOLAR, WIND
from feeder_pipeline.reporting.exports.tables import write_small_csv
from feeder_pipeline.store.reader import some_of
from feeder_pipeline.study.reasons import OUT_OF_SERVICE, Reason


@dataclass(frozen=True)
class Demand:
    feeder_id: str
    kw: Floats
    kvar: Floats | None
    figures: dict[str, object]
    """Its line of feeders.csv, to check a study against."""


def keep_whole_steps(extract: Extract) -> None:
    """A tool would stretch a part of a step to a whole one, and so add energy."""
    whole = extract.steps.only_whole()
    if whole.grid.size < extract.steps.grid.size:
        extract.notes.append(
            "The period covers its first or last step only in part, and that step is left out."
        )
    extract.steps = whole


def demands(extract: Extract, *, on_gaps: str, without_kvar: str) -> Iterator[Demand]:
    """`on_gaps` and `without_kvar` say what the tool would make of those."""
    lacking, steps, column = [], extract.steps, SERIES[extract.series]
    is_generation = column in (SOLAR, WIND)
    for profile in extract.profiles():
        name, values = profile.feeder_id, profile.values
        if ACTIVE not in values:
            extract.left_out[name] = (
                "it has no active power, which takes a power channel, or three currents and power factors "
                "with a voltage or nominal_voltage_kv"
            )
            continue
        # The feeder's reactive power stays with its load, so generation has a power factor of 1.
        kw = values[column]
        kvar = np.zeros(len(kw)) if is_generation else values.get(REACTIVE)
        if (gaps := np.isnan(kw if kvar is None else kw + kvar)).any():
            raise StudyError(
                f"Feeder {name!r} has no power at {gaps.sum():,} steps, the first at {steps.times[gaps.argmax()]}, "
                f"and {on_gaps}. Run the whole study, or avoid the gap with --feeder, --start or --end."
            )
        if kvar is None:
            lacking.append(name)
        is_estimated = ~np.isin(profile.flags[ACTIVE], (Reason.ACCEPTED, *OUT_OF_SERVICE))
        if column != ACTIVE:
            is_estimated |= kw != 0 if is_generation else values[SOLAR] + values[WIND] > 0
        figures = {
            "feeder_id": name,
            "peak_kw": kw.max(),
            "energy_kwh": round(float((kw * steps.hours).sum()), 3),
            "estimated_percent": round(100 * is_estimated.mean(), 2),
            "has_reactive_power": kvar is not None,
        }
        yield Demand(name, kw, kvar, figures)
    if is_generation:
        extract.notes.append("Generation is positive: give these profiles to generators, not to loads.")
    if lacking:
        extract.notes.append(f"No reactive power is known for {some_of(lacking)}: {without_kvar}.")


def write_keys(extract: Extract, folder: Path, figures: list[dict[str, object]], *, first_step: int) -> None:
    """The tables that say which feeder and which time each column and row is."""
    steps = extract.steps
    write_small_csv(folder / "feeders.csv", {name: [line[name] for line in figures] for name in figures[0]})
    numbers = np.arange(len(steps.hours)) + first_step
    write_small_csv(folder / "times.csv", {"step": numbers, "timestamp": steps.stamps, "hours": steps.hours})
