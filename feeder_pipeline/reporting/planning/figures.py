"""The figures of one load for each period."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.methods.detect import Event
from feeder_pipeline.reporting.planning.load import Load
from feeder_pipeline.reporting.planning.periods import periods_of
from feeder_pipeline.study.reasons import Reason

HOUR = timedelta(hours=1)
DAYTIME_HOURS = (10, 16)
# A band holds single values 9 times in 10, but the peak is the highest of many. The fill is smooth, too.
PEAK_WIDENING = 1.5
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

Row = dict[str, Any]


def period_figures(
    load: Load, *, ampacity: float | None = None, events: Sequence[Event] = ()
) -> list[Row | None]:
    """A row of `planning_summary` for each of `periods_of`; None where there is no load."""
    figures = _Figures(load, ampacity, events)
    return [
        None
        if np.isnan(load.normal[span]).all()
        else {"period_kind": kind, "period": name, "period_start": load.grid.time_at(span.start)}
        | figures.of(span)
        for kind, name, span in periods_of(load.grid)
    ]


class _Figures:
    def __init__(self, load: Load, ampacity: float | None, events: Sequence[Event]) -> None:
        self.load, self.grid, self.ampacity, self.events = load, load.grid, ampacity, events
        self.hours = load.grid.step / HOUR
        self.widened = load.normal + PEAK_WIDENING * (load.high - load.normal)
        guessed = load.operated_is_estimated
        self.operated_band = (
            np.where(guessed, load.low, load.operated),
            np.where(guessed, self.widened, load.operated),
        )
        self.hourly = [self._hour_means(each) for each in (load.normal, load.low, load.high)]
        self.hourly_is_estimated = self._hour_means(load.is_estimated.astype(float)) > 1e-6
        hour = load.grid.slot * self.hours
        self.daytime = np.where((hour >= DAYTIME_HOURS[0]) & (hour < DAYTIME_HOURS[1]), load.normal, np.nan)
        self.worst = [
            None if amps is None else np.fmax.reduce(amps) for amps in (load.amps, load.operated_amps)
        ]

    def _hour_means(self, values: Floats) -> Floats:
        """Of the hour that starts at each sample."""
        width = max(self.grid.samples(HOUR), 1)
        sums, gaps = (
            uniform_filter1d(each, width, origin=-(width // 2), mode="constant", cval=1.0)
            for each in (np.nan_to_num(values), np.isnan(values).astype(float))
        )
        return np.where(gaps > 1e-6, np.nan, sums) if width > 1 else values

    def of(self, span: slice) -> Row:
        load = self.load
        normal = load.normal[span]
        known = normal[~np.isnan(normal)]
        at = span.start + int(np.nanargmax(normal))
        row = {"hours": len(known) * self.hours, "unit": load.unit}
        row |= self._peak("peak", span, load.normal, load.low, self.widened, load.is_estimated)
        row |= self._peak(
            "operated_peak", span, load.operated, *self.operated_band, load.operated_is_estimated
        )
        row |= self._peak(
            "sustained_peak", span, self.hourly[0], self.hourly[1], self.hourly[2], self.hourly_is_estimated
        )
        row |= self._extreme("raw_peak", span, load.raw, highest=True)
        for name, values in (
            ("minimum", load.normal),
            ("operated_minimum", load.operated),
            ("daytime_minimum", self.daytime),
        ):
            row |= self._extreme(name, span, values, highest=False)
        rank = int(0.99 * (len(known) - 1) + 0.5)
        row |= {
            "percentile_99": np.partition(known, rank)[rank],
            "peak_kva": np.fmax.reduce(load.apparent_kva[span]),
            "power_factor_at_peak": abs(load.active_kw[at]) / load.apparent_kva[at]
            if load.apparent_kva[at]
            else None,
            "load_factor": known.mean() / normal[at - span.start] if load.normal[at] > 0 else None,
            "estimated_percent": 100
            * np.count_nonzero(load.is_estimated[span] & ~np.isnan(normal))
            / len(known),
        }
        if load.unit == "kW":
            row |= {"energy_kwh": known.sum() * self.hours, "reverse_peak": max(-known.min(), 0) + 0.0}
            row["reverse_hours"] = np.count_nonzero(known < 0) * self.hours
        return row | self._loading(span, at) | self._verdict(span, at, row)

    def _extreme(self, name: str, span: slice, values: Floats, *, highest: bool) -> Row:
        extreme = (np.fmax if highest else np.fmin).reduce(values[span])
        if np.isnan(extreme):
            return {}
        return {
            name: extreme,
            f"{name}_time": self.grid.time_at(span.start + np.argmax(values[span] == extreme)),
        }

    def _peak(
        self, name: str, span: slice, values: Floats, low: Floats, high: Floats, is_estimated: Mask
    ) -> Row:
        if not (found := self._extreme(name, span, values, highest=True)):
            return {}
        return found | {
            f"{name}_source": "estimated"
            if is_estimated[self.grid.position(found[f"{name}_time"])]
            else "measured",
            f"{name}_low": np.fmax.reduce(low[span]),
            f"{name}_high": np.fmax.reduce(high[span]),
        }

    def _loading(self, span: slice, peak_at: int) -> Row:
        amps, ampacity, row = self.load.amps, self.ampacity, Row()
        for prefix, worst in zip(("", "operated_"), self.worst, strict=True):
            if amps is None or worst is None or np.isnan(highest := np.fmax.reduce(worst[span])):
                return row
            if not prefix:
                row["peak_amps"] = highest
                if len(amps) == 3:
                    row["worst_phase"] = "ABC"[
                        np.nanargmax(amps[:, span.start + np.argmax(worst[span] == highest)])
                    ]
                    mean = amps[:, peak_at].mean()
                    row["unbalance_percent"] = (
                        100 * np.abs(amps[:, peak_at] - mean).max() / mean if mean else None
                    )
            if ampacity:
                row |= {"ampacity_amps": ampacity, f"{prefix}loading_percent": 100 * highest / ampacity}
                for percent in (80, 100):
                    over = np.count_nonzero(worst[span] > ampacity * percent / 100)
                    row[f"{prefix}hours_over_{percent}"] = over * self.hours
        return row

    def _verdict(self, span: slice, at: int, row: Row) -> Row:
        load, notes, reason = self.load, [], None
        if "raw_peak" in row and (code := load.reason[raw_at := self.grid.position(row["raw_peak_time"])]):
            reason = Reason(code).label
            if not np.isclose(row["raw_peak"], row["peak"], rtol=1e-3):
                causes = (e.evidence for e in self.events if e.start <= raw_at < e.stop and e.kind == code)
                evidence = next((f" ({text})" for text in causes if text), "")
                notes.append(
                    f"The highest reading, {row['raw_peak']:,.5g} {load.unit}, was changed: {reason}{evidence}."
                )
        in_gap = bool(load.is_estimated[at] or row["peak_high"] > row["peak"] + 0.005 * abs(row["peak"]))
        if in_gap:
            opening = "The peak is an estimate" if load.is_estimated[at] else "The true peak may lie in a gap"
            notes.append(f"{opening}, and could reach {row['peak_high']:,.5g} {load.unit}.")
        if row.get("hours_over_100") and load.amps is not None and len(load.amps) == 3:
            notes.append("Lasting readings above the ampacity count here, though clean_series rejects them.")
        doubted = any(
            e.kind is Reason.METER_ERROR and e.needs_review and e.start < span.stop and span.start < e.stop
            for e in self.events
        )
        if doubted:
            notes.append("A meter error awaits review.")
        band = max(row["peak_high"] - row["peak"], row["peak"] - row["peak_low"]) / max(
            abs(row["peak"]), 1e-9
        )
        met = (
            g
            for g, (share, width) in GRADES.items()
            if row["estimated_percent"] <= 100 * share and band <= width
        )
        grade = max(next(met, WORST_GRADE), "C" if doubted else "A")
        return {
            "raw_peak_reason": reason,
            "peak_may_lie_in_gap": in_gap,
            "peak_note": " ".join(notes) or None,
            "grade": grade,
        }
