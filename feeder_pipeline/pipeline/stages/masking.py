"""Finding bad readings, and taking them out."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from feeder_pipeline.methods.detect import DetectContext, Event, apply_events, detect
from feeder_pipeline.pipeline.stage import Output, Stage, Task, count_by_month
from feeder_pipeline.pipeline.stages.readings import REASON_LABELS, SyncedSeries
from feeder_pipeline.pipeline.stages.series import SeriesStage
from feeder_pipeline.store import codec
from feeder_pipeline.store.result_tables import DETECTED_EVENTS
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.series_tables import MASKED, SYNCED
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries


@dataclass(eq=False)
class DetectedEvents(Stage[list[Event]]):
    table = DETECTED_EVENTS

    synced_series: SyncedSeries

    def settings(self, settings: MethodSettings) -> object:
        return settings.detect

    def task(self, feeder_id: str) -> Task[list[Event]]:
        workspace = self.workspace
        context = DetectContext(
            workspace.settings_of(feeder_id).detect, workspace.study.transfers_of(feeder_id)
        )
        return partial(_detect, self.synced_series.read(feeder_id).series, context)

    def load(self, feeder_id: str) -> list[Event]:
        return codec.events_of(self.stored_rows(feeder_id), self.grid)


def _detect(series: FeederSeries, context: DetectContext) -> Output[list[Event]]:
    events = detect(series, context)
    counts = Counter(event.kind.label for event in events)
    return Output(events, {DETECTED_EVENTS: codec.event_rows(events, series.grid)}, {ALL_MONTHS: counts})


@dataclass(eq=False)
class OutlierMaskedSeries(SeriesStage):
    table = MASKED

    synced_series: SyncedSeries
    detected_events: DetectedEvents

    def task(self, feeder_id: str) -> Task[FlaggedSeries]:
        return partial(_mask, self.synced_series.read(feeder_id), self.detected_events.read(feeder_id))

    def load(self, feeder_id: str) -> FlaggedSeries:
        return self.synced_series.load_tables(feeder_id, [SYNCED, MASKED])


def _mask(synced: FlaggedSeries, events: list[Event]) -> Output[FlaggedSeries]:
    masked = apply_events(synced, events)
    changed = masked.reasons != synced.reasons
    return Output(
        masked,
        {MASKED: codec.series_rows(masked, np.flatnonzero(changed.any(axis=0)))},
        count_by_month(masked.series.grid, masked.reasons * changed, ["", *REASON_LABELS[1:]]),
    )
