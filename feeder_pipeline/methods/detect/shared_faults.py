"""Faults that many feeders have in the same samples. They are the historian's, and one event."""

from collections.abc import Sequence

import numpy as np

from feeder_pipeline.arrays import Ints
from feeder_pipeline.methods.detect.base import DetectContext, Event
from feeder_pipeline.methods.detect.excursions import find_excursions
from feeder_pipeline.methods.detect.frozen import frozen_event
from feeder_pipeline.methods.detect.partners import MIN_SHARERS, SAME_SAMPLE, is_clear
from feeder_pipeline.methods.detect.residuals import LoadResiduals
from feeder_pipeline.methods.detect.span_causes import Departure
from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries

# The screens' verdicts that a historian can cause on many feeders at once.
SHAREABLE = (Reason.FROZEN, Reason.INTERPOLATED, Reason.DROPOUT, Reason.METER_ERROR)


def find_shared_faults(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Reject or rescale the span between two steps that other feeders make too.

    It goes by the feeder's own day alone, since neighbours with the same fault would vouch for it.
    """
    if len(context.fleet) < MIN_SHARERS:
        return []
    events = _shared_standstills(series, context) if context.settings.runs("frozen") else []
    if (residuals := LoadResiduals.of(series, context)) is None:
        return events
    jumps, frozen = residuals.jumps, [event.start for event in events]
    clear = jumps.take(is_clear(jumps))
    for start, stop in find_excursions(clear, residuals.load, residuals.departures, series.grid):
        span = Departure(series, residuals, context, start, stop, residuals.own_change(start, stop))
        if start not in frozen and span.sharers and not span.partner and not span.is_weather:
            events.append(span.event())
    return events


def _shared_standstills(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Where others are frozen, a standstill is no habit of the meter, and its first reading is no real one."""
    others = [each.faults[Reason.FROZEN] for each in context.fleet if Reason.FROZEN in each.faults]
    channels = tuple(each for each in series.channels if each not in series.traits.held_channels)
    if not others or not channels:
        return []
    spans, counts = np.unique(np.concatenate(others), axis=0, return_counts=True)
    frozen_until = {event.stop for event in context.found if event.kind is Reason.FROZEN}
    rows = np.isin(series.channels, channels)
    events: dict[int, Event] = {}
    for start, stop in spans[counts >= MIN_SHARERS].tolist():
        values = series.values[rows, start:stop]
        is_whole_run = not np.isnan(values).any() and (values == values[:, :1]).all()
        is_first_of_run = stop in frozen_until and np.isnan(values[:, 1:]).all()
        if (is_whole_run or is_first_of_run) and np.nan_to_num(values[:, 0]).any():
            events.setdefault(stop, frozen_event(channels, series.grid, start, stop))
    return list(events.values())


def spans_to_compare(events: Sequence[Event]) -> dict[int, Ints]:
    """By kind, the starts and stops of a feeder's faults that others may share."""
    spans: dict[int, list[tuple[int, int]]] = {}
    for event in events:
        if _is_shareable(event):
            spans.setdefault(event.kind.value, []).append((event.start, event.stop))
    return {kind: np.unique(each, axis=0) for kind, each in spans.items()}


def with_sharers(events: Sequence[Event], fleet: Sequence[Signals]) -> list[Event]:
    """The same events, each with the number of feeders that have one like it in the same samples."""
    events = _without_repeats(events)
    marked = list(events)
    for kind in SHAREABLE:
        own = [index for index, event in enumerate(events) if event.kind is kind and _is_shareable(event)]
        others = [each.faults[kind] for each in fleet if kind in each.faults]
        if not own or len(others) < MIN_SHARERS:
            continue
        spans = np.concatenate(others)
        spans = spans[np.argsort(spans[:, 0], kind="stable")]
        for index in own:
            event = events[index]
            slack = SAME_SAMPLE + (event.stop - event.start) // 20
            first, last = np.searchsorted(spans[:, 0], [event.start - slack, event.start + slack + 1])
            count = min(int(np.sum(np.abs(spans[first:last, 1] - event.stop) <= slack)), len(others))
            if count >= MIN_SHARERS and event.shared_by is None:
                evidence = f"{event.evidence}. {count} other feeders have the same fault"
                marked[index] = event._replace(evidence=evidence, shared_by=count + 1)
    return marked


def _without_repeats(events: Sequence[Event]) -> list[Event]:
    """A freeze that was found again with its first reading is listed once."""
    frozen = {(each.start, each.stop, each.channels) for each in events if each.kind is Reason.FROZEN}
    return [
        each
        for each in events
        if each.kind is not Reason.FROZEN or (each.start - 1, each.stop, each.channels) not in frozen
    ]


def _is_shareable(event: Event) -> bool:
    return event.kind in SHAREABLE and (event.rejected or event.repaired)
