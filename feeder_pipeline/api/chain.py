"""The methods in the order of a run, on a fleet that fits into memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from feeder_pipeline.arrays import Floats
from feeder_pipeline.in_memory import SyncedFeeder
from feeder_pipeline.methods.detect import DetectContext, Event, apply_all, detect, screen
from feeder_pipeline.methods.detect.base import on_one_scale
from feeder_pipeline.methods.fill import Fill, FillContext
from feeder_pipeline.methods.fill.clean_fill import fill_clean_series
from feeder_pipeline.methods.fill.curve_donors import borrow_curves, lacks_days
from feeder_pipeline.methods.fill.nssc import fit_weekday_curves
from feeder_pipeline.methods.fill.phase_ratio import fill_short_gaps_and_phases
from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.pipeline.stages.fill_models import FLEET_SAMPLE
from feeder_pipeline.study.series import FlaggedSeries
from feeder_pipeline.study.study import Study


@dataclass(frozen=True)
class CleanFeeder:
    fill: Fill
    clean: FlaggedSeries
    measured: Floats
    events: list[Event]


@dataclass
class Chain:
    study: Study
    fleet: Sequence[SyncedFeeder]

    def __iter__(self) -> Iterator[CleanFeeder]:
        signals = [
            Signals.of(on_one_scale(masked.series, events))
            for masked, events in zip(self._masked, self._events, strict=True)
        ]
        sample = [masked.series for masked in self._masked[:: len(self.fleet) // FLEET_SAMPLE + 1]]
        for at, (feeder, masked, curves) in enumerate(
            zip(self.fleet, self._masked, self._curves(), strict=True)
        ):
            settings = feeder.settings.fill
            shares_alpha = settings.owa.train_on == "fleet" and settings.owa.alpha is None
            context = FillContext(
                settings,
                [series for series in sample if shares_alpha and series is not masked.series],
                temperature_c=self._temperature(feeder),
                weekday_curves=curves,
                signals=signals[:at] + signals[at + 1 :],
            )
            fill = fill_clean_series(masked, feeder.measured, context, events=self._events[at])
            yield CleanFeeder(
                fill, FlaggedSeries(fill.series, masked.reasons), feeder.measured, self._events[at]
            )

    @cached_property
    def _events(self) -> list[list[Event]]:
        screened = [screen(feeder.synced.series, self._own_context(feeder)) for feeder in self.fleet]
        return [
            detect(
                feeder.synced.series,
                replace(
                    self._own_context(feeder),
                    fleet=screened[:at] + screened[at + 1 :],
                    temperature_c=self._temperature(feeder),
                ),
            )
            for at, feeder in enumerate(self.fleet)
        ]

    @cached_property
    def _masked(self) -> list[FlaggedSeries]:
        return [
            apply_all(feeder.synced, events) for feeder, events in zip(self.fleet, self._events, strict=True)
        ]

    def _curves(self) -> Iterator[dict[str, Floats]]:
        fitted = []
        for feeder, masked in zip(self.fleet, self._masked, strict=True):
            settings = feeder.settings.fill.nssc
            series = fill_short_gaps_and_phases(masked.series, settings).series
            fitted.append((series, fit_weekday_curves(series, settings), settings.min_valid_days))
        lenders = {series.feeder: curves for series, curves, _ in fitted}
        for series, curves, least in fitted:
            if lacks_days(curves, least):
                curves = borrow_curves(series, curves, lenders, min_valid_days=least)
            yield {channel: curve.shape for channel, curve in curves.items()}

    def _own_context(self, feeder: SyncedFeeder) -> DetectContext:
        name = feeder.synced.series.feeder.feeder_id
        return DetectContext(
            feeder.settings.detect, self.study.transfers_of(name), self.study.overrides_of(name)
        )

    def _temperature(self, feeder: SyncedFeeder) -> Floats | None:
        series = feeder.synced.series
        return self.study.temperature_on(series.grid, series.feeder.substation)
