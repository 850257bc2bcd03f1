"""Finding bad readings, and taking them out."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from feeder_pipeline.methods.detect import DetectContext, Event, apply_all, detect, screen
from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.pipeline.fingerprints import Scope
from feeder_pipeline.pipeline.stage import Output, Task, count_by_month
from feeder_pipeline.pipeline.stages.readings import REASON_LABELS, SyncedSeries
from feeder_pipeline.pipeline.stages.series import NeighbourlyStage, SeriesStage
from feeder_pipeline.store import codec
from feeder_pipeline.store.result_tables import DETECTED_EVENTS
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.series_tables import MASKED, SYNCED
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries


@dataclass(eq=False)
class DetectedEvents(NeighbourlyStage[list[Event]]):
    table = DETECTED_EVENTS
    scope = Scope.FLEET

    synced_series: SyncedSeries

    def settings(self, settings: MethodSettings) -> object:
        return settings.detect, self.grid.holidays

    def task(self, feeder_id: str) -> Task[list[Event]]:
        study = self.workspace.study
        context = replace(
            self._context(feeder_id),
            fleet=self.fleet_signals(self._screening, besides=feeder_id),
            temperature_c=study.temperature_on(self.grid, study.feeder(feeder_id).substation),
        )
        return partial(_detect, self.synced_series.read(feeder_id).series, context)

    def _context(self, feeder_id: str) -> DetectContext:
        study, settings = self.workspace.study, self.workspace.settings_of(feeder_id)
        return DetectContext(settings.detect, study.transfers_of(feeder_id), study.overrides_of(feeder_id))

    def _screening(self, feeder_id: str) -> Callable[[], Signals]:
        return partial(screen, self.synced_series.read(feeder_id).series, self._context(feeder_id))

    def load(self, feeder_id: str) -> list[Event]:
        return codec.events_of(self.stored_rows(feeder_id), self.grid)


def _detect(series: FeederSeries, context: DetectContext) -> Output[list[Event]]:
    events = detect(series, context)
    counts = Counter(event.kind.label for event in events)
    return Output(events, {DETECTED_EVENTS: codec.event_rows(events, series)}, {ALL_MONTHS: counts})


@dataclass(eq=False)
class OutlierMaskedSeries(SeriesStage):
    table = MASKED
    scope = Scope.FLEET

    synced_series: SyncedSeries
    detected_events: DetectedEvents

    def task(self, feeder_id: str) -> Task[FlaggedSeries]:
        return partial(_mask, self.synced_series.read(feeder_id), self.detected_events.read(feeder_id))

    def load(self, feeder_id: str) -> FlaggedSeries:
        return self.synced_series.load_tables(feeder_id, [SYNCED, MASKED])


def _mask(synced: FlaggedSeries, events: list[Event]) -> Output[FlaggedSeries]:
    masked = apply_all(synced, events)
    changed = masked.reasons != synced.reasons
    return Output(
        masked,
        {MASKED: codec.series_rows(masked, np.flatnonzero(changed.any(axis=0)))},
        count_by_month(masked.series.grid, masked.reasons * changed, ["", *REASON_LABELS[1:]]),
    )
