"""Adding the findings of a series' last weeks to those made earlier on its whole history."""

from collections.abc import Sequence

from feeder_pipeline.methods.detect.base import Event
from feeder_pipeline.study.reasons import Reason


def extended(
    earlier: Sequence[Event],
    recent: Sequence[Event],
    *,
    open_from: int,
    judged_from: int,
    earlier_end: int,
    end: int,
) -> list[Event]:
    """All positions count from the start of the last weeks.

    What ended before `judged_from` stands, and nothing before `open_from` is newly rejected.
    """
    fresh = [event for event in recent if event.stop > judged_from]
    events = []
    for event in (event for event in earlier if event.start < judged_from):
        if event.stop > judged_from and (
            twin := next((e for e in fresh if _continues(e, event, judged_from)), None)
        ):
            fresh.remove(twin)
            # The window sees only the end of a long event, and its words would understate it.
            event = (twin if twin.start == event.start else event)._replace(stop=twin.stop)
        elif event.stop >= earlier_end and not event.rejected and event.kind is not Reason.OVERRIDE:
            event = event._replace(stop=end)
        events.append(event)
    for event in fresh:
        if event.rejected:
            events.append(event._replace(start=max(event.start, open_from)))
        elif event.start > 0 and not any(_continues(event, other, judged_from) for other in events):
            events.append(event)
    return sorted(events, key=lambda event: event.kind is not Reason.OVERRIDE)


def _continues(recent: Event, earlier: Event, judged_from: int) -> bool:
    same = (recent.kind, recent.channels, recent.rejected) == (
        earlier.kind,
        earlier.channels,
        earlier.rejected,
    )
    same &= recent.kind is not Reason.OVERRIDE or recent[4:] == earlier[4:]
    return same and recent.start < judged_from < earlier.stop
