"""The rows of `planning_summary`: longer periods are put together from months, and each gets its verdict."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

Row = dict[str, Any]

# For each grade: the highest share of estimates, and the widest band of the peak.
GRADES = {"A": (0.02, 0.02), "B": (0.10, 0.10), "C": (0.30, 0.25)}
WORST_GRADE = "D"
GRADE_RULE = (
    "; ".join(
        f"{grade}: at most {share:.0%} estimated, and the peak's band within {band:.0%}"
        for grade, (share, band) in GRADES.items()
    )
    + f"; otherwise {WORST_GRADE}. A meter error that awaits review makes it C at best."
)
# Daily updates lengthen a study by less than this before its figures are made anew.
GROWTH_HOURS = 31 * 24
# By their months, since summer is at opposite ends of the year in the two hemispheres.
_SEASONS = ("DJF", "MAM", "JJA", "SON")
_PEAKS = ("peak", "operated_peak", "sustained_peak")
# Each figure that a period takes from one month, and what comes with it.
_HIGHEST: dict[str, tuple[str, ...]] = {
    **{name: (f"{name}_time", f"{name}_source") for name in _PEAKS},
    **{f"{name}_{edge}": () for name in _PEAKS for edge in ("low", "high")},
    **dict.fromkeys(("peak_kva", "reverse_peak", "operated_loading_percent", "is_doubted"), ()),
    "peak": ("peak_time", "peak_source", "unbalance_percent", "power_factor_at_peak"),
    "raw_peak": ("raw_peak_time", "raw_peak_reason", "raw_peak_evidence"),
    "peak_amps": ("worst_phase", "loading_percent"),
}
_LOWEST = {name: (f"{name}_time",) for name in ("minimum", "operated_minimum", "daytime_minimum")}
_SUMS = ["samples", "hours", "energy_kwh", "reverse_hours"]
_SUMS += [f"{prefix}hours_over_{percent}" for prefix in ("", "operated_") for percent in (80, 100)]


def all_periods(months: Sequence[Row]) -> Iterator[Row]:
    """From one load's `month_figures`, in order of time."""
    namings: dict[str, Callable[[str], str]] = {
        "month": str,
        "season": _season,
        "year": lambda month: month[:4],
        "study": lambda _: "all",
    }
    periods = [
        (kind, name, list(group))
        for kind, naming in namings.items()
        for name, group in groupby(months, lambda row, naming=naming: naming(row["period"]))  # type: ignore[misc]
    ]
    floors: dict[str, float] = {}
    for *_, group in periods:
        for month, floor in _floors(group):
            floors[month] = min(floor, floors.get(month, floor))
    for kind, name, group in periods:
        row: Row = _together(group) | {"period_kind": kind, "period": name}
        if kind == "month":
            row["highest_loads"] = row["highest_loads"][row["highest_loads"] >= floors[name]]
        else:
            row["highest_loads"] = row["feeder_peaks"] = None
        yield {name: _rounded(value) for name, value in (row | _verdict(row)).items()}


def _floors(months: Sequence[Row]) -> Iterator[tuple[str, float]]:
    """For each month, the load below which it has no say in this period's 99th percentile.

    That holds whatever a daily update does to the months after it, and if it adds some weeks.
    """
    growth = GROWTH_HOURS * months[0]["samples"] / months[0]["hours"]
    count, highest = int(0.01 * (sum(month["samples"] for month in months) + growth)) + 2, np.empty(0)
    for month in months:
        highest = np.sort(np.concatenate([highest, month["highest_loads"]]), kind="stable")[-count:]
        yield month["period"], highest[0] if len(highest) == count else -np.inf


def _season(month: str) -> str:
    year, number = map(int, month.split("-"))
    return f"{year + number // 12}-{_SEASONS[number % 12 // 3]}"


def _together(months: Sequence[Row]) -> Row:
    row = dict(months[0])
    for figures, pick in ((_HIGHEST, max), (_LOWEST, min)) if len(months) > 1 else ():
        for name, companions in figures.items():
            if known := [month for month in months if month.get(name) is not None]:
                chosen = pick(known, key=itemgetter(name))
                row |= {each: chosen.get(each) for each in (name, *companions)}
    row |= {
        name: sum(month.get(name) or 0 for month in months) for name in _SUMS if row.get(name) is not None
    }
    for name in ("mean_load", "estimated_percent"):
        row[name] = sum(month[name] * month["samples"] for month in months) / row["samples"]
    highest = np.concatenate([month["highest_loads"] for month in months])
    above = row["samples"] - 1 - int(0.99 * (row["samples"] - 1) + 0.5)
    row["percentile_99"] = np.partition(highest, -above - 1)[-above - 1]
    row["load_factor"] = row["mean_load"] / row["peak"] if row["peak"] > 0 else None
    if row.get("feeder_peaks") is not None:
        peaks = np.nansum(np.fmax.reduce([month["feeder_peaks"] for month in months]))
        row |= {
            "sum_of_feeder_peaks": peaks,
            "diversity_factor": peaks / row["peak"] if row["peak"] > 0 else None,
        }
    return row


def _verdict(row: Row) -> Row:
    notes, peak, unit = [], row["peak"], row["unit"]
    if row.get("raw_peak_reason") and abs(row["raw_peak"] - peak) > 1e-3 * abs(peak):
        evidence = f" ({row['raw_peak_evidence']})" if row.get("raw_peak_evidence") else ""
        notes.append(
            f"The highest reading, {shown_load(row['raw_peak'])} {unit}, "
            f"was changed: {row['raw_peak_reason']}{evidence}."
        )
    is_estimate = row["peak_source"] == "estimated"
    if in_gap := bool(is_estimate or row["peak_high"] > peak + 0.005 * abs(peak)):
        opening = "The peak is an estimate" if is_estimate else "The true peak may lie in a gap"
        notes.append(f"{opening}, and could reach {shown_load(row['peak_high'])} {unit}.")
    if row.get("hours_over_100") and row.get("worst_phase"):
        notes.append("Lasting readings above the ampacity count here, though clean_series rejects them.")
    if row["is_doubted"]:
        notes.append("A meter error awaits review.")
    band = max(row["peak_high"] - peak, peak - row["peak_low"]) / max(abs(peak), 1e-9)
    met = (
        each
        for each, (share, width) in GRADES.items()
        if row["estimated_percent"] <= 100 * share and band <= width
    )
    grade = max(next(met, WORST_GRADE), "C" if row["is_doubted"] else "A")
    return {"peak_may_lie_in_gap": in_gap, "peak_note": " ".join(notes) or None, "grade": grade}


def shown_load(load: float) -> str:
    return f"{load:,.0f}" if abs(load) >= 1000 else f"{load:.4g}"


def _rounded(value: object) -> object:
    if isinstance(value, float):
        return None if np.isnan(value) else float(f"{value:.8g}")
    return value
