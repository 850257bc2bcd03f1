"""Where a detector's wish to rescale readings gives way to the settings or to the operators' log."""

from feeder_pipeline.methods.detect.base import DetectContext, Event
from feeder_pipeline.methods.detect.logged_transfers import find_logged_transfers
from feeder_pipeline.methods.detect.ratio_changes import LARGEST_TRANSFER
from feeder_pipeline.study.series import FeederSeries


def permitted_repairs(events: list[Event], series: FeederSeries, context: DetectContext) -> list[Event]:
    """A logged transfer explains a doubled load better than a wrong factor does. Neither bears on a sign."""
    if not any(event.repaired and (event.factor or 0) > 0 and event.factor != 1 for event in events):
        return events
    logged = find_logged_transfers(series, context) if context.settings.runs("logged_transfers") else []
    events = [event for event in events if not (event.repaired and _is_logged(event, logged))]
    if context.settings.ratio_changes.repair:
        return events
    return [_as_rejection(event) if event.repaired else event for event in events]


def _is_logged(event: Event, logged: list[Event]) -> bool:
    factor = event.factor or 1.0
    overlap = sum(max(min(event.stop, each.stop) - max(event.start, each.start), 0) for each in logged)
    return max(factor, 1 / factor) < LARGEST_TRANSFER and overlap > (event.stop - event.start) / 2


def _as_rejection(event: Event) -> Event:
    evidence = event.evidence.removesuffix(": rescaled")
    return event._replace(evidence=evidence, rejected=True, repaired=False, factor=None, factor_error=None)
