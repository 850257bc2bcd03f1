"""Adding the findings of a series' last weeks to those made earlier on its whole history."""

from collections.abc import Sequence

import numpy as np

from feeder_pipeline.arrays import Mask, on_any
from feeder_pipeline.methods.detect.base import Event
from feeder_pipeline.methods.detect.successions import HANDOVER
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries

# Other findings that are only reported, such as a shift of level, last until a full run says otherwise.
BOUNDED = (Reason.OVERRIDE, Reason.PHYSICAL_LIMIT)
# A dropout goes on while the readings stay within this multiple of its usual noise.
STILL_NOTHING = 3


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
        elif event.stop >= earlier_end and not event.rejected and event.kind not in BOUNDED:
            event = event._replace(stop=end)
        events.append(event)
    for event in fresh:
        if event.rejected or event.repaired:
            events.append(event._replace(start=max(event.start, open_from)))
        elif event.start > 0 and not any(_continues(event, other, judged_from) for other in events):
            events.append(event)
    return sorted(events, key=lambda event: event.kind is not Reason.OVERRIDE)


def with_lasting_dropouts(
    events: Sequence[Event], series: FeederSeries, earlier: Sequence[Event], earlier_end: int
) -> list[Event]:
    """Carry on the dropouts that were under way. Weeks of nothing look normal to whoever sees only those."""
    under_way = {
        (event.start, event.channels)
        for event in earlier
        if event.kind is Reason.DROPOUT and event.rejected and event.stop >= earlier_end
    }
    return [
        event._replace(stop=_end_of_dropout(event, series))
        if event.kind is Reason.DROPOUT and (event.start, event.channels) in under_way
        else event
        for event in events
    ]


def _end_of_dropout(event: Event, series: FeederSeries) -> int:
    # The power factor of no load is anything.
    channels = [channel for channel in event.channels if channel not in Quantity.POWER_FACTOR.channels]
    sizes = np.nan_to_num(np.abs(series.values[np.isin(series.channels, channels)]))
    # A quantile, because the first reading of a dropout may be partly load.
    noise = np.quantile(
        sizes[:, max(event.start, 0) : event.stop], 0.9, axis=1, method="lower", keepdims=True
    )
    is_back = on_any(sizes[:, event.stop :] > STILL_NOTHING * noise)
    return event.stop + int(np.append(is_back, True).argmax())


def extended_life(
    earlier: Sequence[Event], recent: Sequence[Event], *, loaded: Mask, grid: Grid, is_replaced: bool
) -> list[Event]:
    """The events of `find_service_life`, given where the last weeks show load.

    A silence at the start of the last weeks is only a gap, unless the whole history began with it.
    """
    began, ended, newly_began, newly_ended = (
        next((event for event in events if event.kind is kind), None)
        for events in (earlier, recent)
        for kind in (Reason.NOT_COMMISSIONED, Reason.RETIRED)
    )
    if began and began.stop > 0 and newly_began and not began.other_feeder:
        began = newly_began._replace(start=began.start)
    if ended and not is_replaced:
        overlap = grid.samples(HANDOVER) if ended.other_feeder else 0
        has_resumed = loaded[max(ended.start + overlap, 0) :].any()
        ended = None if has_resumed else ended
    if ended:
        ended = ended._replace(stop=grid.size)
    elif newly_ended and newly_ended.start > 0:
        ended = newly_ended
    return [
        event._replace(size=(event.stop - event.start) / grid.slots_per_day)
        for event in (began, ended)
        if event
    ]


def _continues(recent: Event, earlier: Event, judged_from: int) -> bool:
    same = (recent.kind, recent.channels, recent.rejected) == (
        earlier.kind,
        earlier.channels,
        earlier.rejected,
    )
    same &= recent.kind is not Reason.OVERRIDE or recent[4:] == earlier[4:]
    return same and recent.start < judged_from < earlier.stop
