"""A feeder's sign convention, as its traits and events tell it."""

from collections.abc import Iterable, Sequence
from enum import Enum

from feeder_pipeline.methods.detect.answers import is_applied, is_polarity_doubt
from feeder_pipeline.methods.detect.base import Event
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import Traits


class Convention(Enum):
    """The values are shown to users."""

    NO_EXPORT = "no export"
    EXPORT_NEGATIVE = "export negative"
    ON_CURRENT = "signed current"
    RESTORED = "unsigned, restored"
    TURNED = "export positive, turned"
    LOAD_NEGATIVE_ASKED = "load negative, in question"


def convention_of(traits: Traits, events: Sequence[Event], size: int) -> Convention:
    """`size` is the number of samples in the study."""
    if convention_doubt(events, (0, size)):
        return Convention.LOAD_NEGATIVE_ASKED
    turned = [event for event in events if is_applied(event) and event.factor == -1]
    restored = [event for event in turned if event.kind is Reason.LOST_SIGN]
    if any(channel in Quantity.CURRENT.channels for event in restored for channel in event.channels):
        return Convention.ON_CURRENT
    if any(event.start <= 0 and event.stop >= size for event in turned):
        return Convention.TURNED
    if restored:
        return Convention.RESTORED
    return Convention.EXPORT_NEGATIVE if traits.is_signed else Convention.NO_EXPORT


def convention_doubt(events: Iterable[Event], history: tuple[int, int]) -> Event | None:
    """The open question whether the whole history counts load as negative, if there is one."""
    first, end = history
    doubts = (event for event in events if is_polarity_doubt(event))
    return next((event for event in doubts if event.start <= first and event.stop >= end), None)
