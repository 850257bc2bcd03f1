"""The record of one piece of planted damage."""

from dataclasses import dataclass
from datetime import datetime

from feeder_pipeline.study.reasons import Reason


@dataclass(frozen=True)
class Damage:
    """It covers the grid's samples from `start` until just before `end`."""

    feeder_id: str
    kind: Reason
    channels: tuple[str, ...]
    start: datetime
    end: datetime
    size: float | None = None
    """Mean amps gained per phase for a transfer; otherwise the factor on the values, if any."""
    other_feeder: str | None = None
    logged: bool = False
    """Whether transfers.csv lists it."""
    detail: str | None = None
    """A variant of the kind: "copied_days", "outage", "substation_dark"; in a transfer "gave" or "took"."""
