"""Finding bad readings, and taking them out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from feeder_pipeline.methods.detect import DetectContext, Event, apply_all, apply_events, detect, screen
from feeder_pipeline.methods.detect.base import EarlierMonth, on_one_scale
from feeder_pipeline.methods.detect.extension import extended, extended_life, with_lasting_dropouts
from feeder_pipeline.methods.detect.service_life import carries_load
from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.pipeline.stage import Output, Task, count_by_month
from feeder_pipeline.pipeline.stages.readings import REASON_LABELS, SyncedSeries
from feeder_pipeline.pipeline.stages.series import NeighbourlyStage
from feeder_pipeline.pipeline.state.daily import DailyUpdate
from feeder_pipeline.store import codec
from feeder_pipeline.store.planning_tables import PLANNING_SUMMARY
from feeder_pipeline.store.result_tables import DETECTED_EVENTS
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.series_tables import MASKED, SYNCED
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.reasons import OUT_OF_SERVICE, Reason
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries


@dataclass(eq=False)
class DetectedEvents(NeighbourlyStage[list[Event]]):
    table = DETECTED_EVENTS
    is_heavy = True

    synced_series: SyncedSeries

    def settings(self, settings: MethodSettings) -> object:
        return settings.detect, self.grid.holidays

    def task(self, feeder_id: str) -> Task[list[Event]]:
        study = self.workspace.study
        context = replace(
            self._context(feeder_id),
            fleet=self.signals_except(feeder_id),
            temperature_c=study.temperature_on(self.grid, study.feeder(feeder_id).substation),
        )
        series = self.synced_series.read(feeder_id).series
        if recent := self.window:
            context = replace(
                context,
                earlier_months=self._earlier_months(feeder_id),
                judged_before=self.grid.position(recent.judged_from),
            )
            return partial(
                _extend, series, context, codec.events_of(self.stored_rows(feeder_id), self.grid), recent
            )
        return partial(_detect, series, context)

    def fits_window(self, feeder_id: str, months: Sequence[str], window: Grid) -> bool:
        """A few weeks cannot tell which of two scales is the right one, so those feeders are judged whole."""
        start = self.grid.position(window.start)
        rescaled = (
            event for event in self._stored_with_factors(feeder_id) if event.kind is Reason.METER_ERROR
        )
        return self.has_earlier_fit(feeder_id) and not any(
            event.repaired and event.stop > start for event in rescaled
        )

    def with_factors(self, feeder_id: str) -> list[Event]:
        """As `read`, but only those events."""
        if self.outdated(feeder_id):
            return [event for event in self.read(feeder_id) if event.factor is not None]
        return _in_window(self._stored_with_factors(feeder_id))

    def _stored_with_factors(self, feeder_id: str) -> list[Event]:
        rows = self.stored_rows(feeder_id)
        return codec.events_of(rows.filter(rows["factor"].is_valid()), self.grid)

    def _context(self, feeder_id: str) -> DetectContext:
        study, settings = self.workspace.study, self.workspace.settings_of(feeder_id)
        return DetectContext(settings.detect, study.transfers_of(feeder_id), study.overrides_of(feeder_id))

    def _earlier_months(self, feeder_id: str) -> list[EarlierMonth]:
        """The last run's figures, since whether a doubt matters depends on the peaks before the window."""
        columns = ["period", "hours", "peak", "minimum", "peak_amps"]
        rows = self.stored_rows(
            feeder_id, [*columns, "level", "period_kind", "period_start"], PLANNING_SUMMARY
        )
        return [
            EarlierMonth(*(row[name] for name in columns))
            for row in rows.sort_by("period").to_pylist()
            if (row["level"], row["period_kind"]) == ("feeder", "month")
            and row["period_start"] < self.grid.start
        ]

    def signals_of(self, feeder_id: str) -> Signals:
        return screen(self.synced_series.read(feeder_id).series, self._context(feeder_id))

    def load(self, feeder_id: str) -> list[Event]:
        return _in_window(codec.events_of(self.stored_rows(feeder_id), self.grid))


def _detect(series: FeederSeries, context: DetectContext) -> Output[list[Event]]:
    return _tabulate(detect(series, context), series)


def _extend(
    series: FeederSeries, context: DetectContext, earlier: list[Event], recent: DailyUpdate
) -> Output[list[Event]]:
    # A few weeks cannot tell a lasting shift from the weather.
    shifts = context.settings.level_shifts.model_copy(update={"enabled": False})
    found = detect(
        series, replace(context, settings=context.settings.model_copy(update={"level_shifts": shifts}))
    )
    open_from, judged_from, earlier_end = map(
        series.grid.position, (recent.open_from, recent.judged_from, recent.earlier_end)
    )
    events = extended(
        [event for event in earlier if event.kind not in OUT_OF_SERVICE],
        [event for event in found if event.kind not in OUT_OF_SERVICE],
        open_from=open_from,
        judged_from=judged_from,
        earlier_end=earlier_end,
        end=series.grid.size,
    )
    events = with_lasting_dropouts(events, series, earlier, earlier_end)
    accepted = apply_events(
        FlaggedSeries(series, np.zeros(series.values.shape, np.uint8)), _in_window(events)
    )
    events += extended_life(
        earlier,
        found,
        loaded=carries_load(accepted.series, events),
        grid=series.grid,
        is_replaced=any(other.feeder.replaces == series.feeder.feeder_id for other in context.fleet),
    )
    return _tabulate(events, series)


def _in_window(events: Sequence[Event]) -> list[Event]:
    return [event._replace(start=max(event.start, 0)) for event in events if event.stop > 0]


def _tabulate(events: list[Event], series: FeederSeries) -> Output[list[Event]]:
    counts = Counter(event.kind.label for event in events)
    return Output(events, {DETECTED_EVENTS: codec.event_rows(events, series)}, {ALL_MONTHS: counts})


@dataclass(eq=False)
class OutlierMaskedSeries(NeighbourlyStage[FlaggedSeries]):
    table = MASKED

    synced_series: SyncedSeries
    detected_events: DetectedEvents

    def task(self, feeder_id: str) -> Task[FlaggedSeries]:
        return partial(_mask, self.synced_series.read(feeder_id), self.detected_events.read(feeder_id))

    def load(self, feeder_id: str) -> FlaggedSeries:
        return self.synced_series.load_tables(feeder_id, [SYNCED, MASKED])

    def signals_of(self, feeder_id: str) -> Signals:
        return Signals.of(self.on_one_scale(feeder_id))

    def on_one_scale(self, feeder_id: str) -> FeederSeries:
        """The series as models may learn from it."""
        return on_one_scale(self.read(feeder_id).series, self.scale_events(feeder_id))

    def scale_events(self, feeder_id: str) -> list[Event]:
        """The few events that have a factor."""
        return self.detected_events.with_factors(feeder_id)


def _mask(synced: FlaggedSeries, events: list[Event]) -> Output[FlaggedSeries]:
    masked = apply_all(synced, events)
    changed = masked.reasons != synced.reasons
    return Output(
        masked,
        {MASKED: codec.series_rows(masked, np.flatnonzero(changed.any(axis=0)))},
        count_by_month(masked.series.grid, masked.reasons * changed, ["", *REASON_LABELS[1:]]),
    )
