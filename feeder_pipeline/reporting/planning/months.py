"""The figures of one load in each month."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from scipy.ndimage import uniform_filter1d

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.methods.detect import Event
from feeder_pipeline.reporting.planning.figures import Row
from feeder_pipeline.reporting.planning.load import Load
from feeder_pipeline.study.reasons import Reason

HOUR = timedelta(hours=1)
DAYTIME_HOURS = (10, 16)
# A band holds single values 9 times in 10, but the peak is the highest of many. The fill is smooth, too.
PEAK_WIDENING = 1.5
# A month keeps its highest loads, as many as this share of the study, for the 99th percentile of longer periods.
KEPT_SHARE = 0.0125


def month_figures(
    load: Load, *, ampacity: float | None = None, events: Sequence[Event] = (), study_size: int | None = None
) -> list[Row]:
    """A row for each month that has a load. `study_size` is in samples, if the load is only its end."""
    figures = _Figures(load, ampacity, events, int(KEPT_SHARE * (study_size or load.grid.size)) + 2)
    rows = (
        {"period": name, "period_start": load.grid.time_at(span.start)} | figures.of(span)
        for name, span in load.grid.months.items()
        if not np.isnan(load.normal[span]).all()
    )
    return [
        {name: None if isinstance(each, float) and np.isnan(each) else each for name, each in row.items()}
        for row in rows
    ]


class _Figures:
    def __init__(self, load: Load, ampacity: float | None, events: Sequence[Event], kept: int) -> None:
        self.kept = kept
        self.shares = load.is_estimated if load.estimated_share is None else load.estimated_share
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
        row |= {
            "samples": len(known),
            "mean_load": known.mean(),
            "highest_loads": np.sort(np.partition(known, -min(self.kept, len(known)))[-self.kept :]),
            "peak_kva": np.fmax.reduce(load.apparent_kva[span]),
            "power_factor_at_peak": abs(load.active_kw[at]) / load.apparent_kva[at]
            if load.apparent_kva[at]
            else None,
            "estimated_percent": 100 * float(self.shares[span][~np.isnan(normal)].mean()),
        }
        if load.unit == "kW":
            row |= {"energy_kwh": known.sum() * self.hours, "reverse_peak": max(-known.min(), 0) + 0.0}
            row["reverse_hours"] = np.count_nonzero(known < 0) * self.hours
        return row | self._loading(span, at) | self._doubts(span, row)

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

    def _doubts(self, span: slice, row: Row) -> Row:
        errors = (event for event in self.events if event.kind is Reason.METER_ERROR and event.needs_review)
        doubts: Row = {
            "is_doubted": any(error.start < span.stop and span.start < error.stop for error in errors)
        }
        if "raw_peak" in row and (code := self.load.reason[at := self.grid.position(row["raw_peak_time"])]):
            causes = (
                event.evidence
                for event in self.events
                if event.start <= at < event.stop and event.kind == code
            )
            doubts |= {"raw_peak_reason": Reason(code).label, "raw_peak_evidence": next(causes, None)}
        return doubts
