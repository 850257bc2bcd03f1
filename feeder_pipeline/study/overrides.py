"""A planner's own verdicts on spans of readings."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import lru_cache
from zoneinfo import ZoneInfo

from feeder_pipeline.study.channels import CHANNELS, LOAD_QUANTITIES, QUANTITY_OF, Quantity

LOAD_CHANNELS = tuple(channel for channel in CHANNELS if QUANTITY_OF[channel] in LOAD_QUANTITIES)
# What the column `channel` may say.
CHANNEL_GROUPS = (
    {"all": CHANNELS, "load": LOAD_CHANNELS}
    | {quantity.value: quantity.channels for quantity in Quantity if len(quantity.channels) > 1}
    | {channel: (channel,) for channel in CHANNELS}
)


class Action(StrEnum):
    KEEP = "keep"
    REJECT = "reject"
    SCALE = "scale"


@dataclass(frozen=True)
class Override:
    """A row of overrides.csv. It holds from `start` until just before `end`; None is the study's own."""

    feeder_id: str
    channels: tuple[str, ...]
    start: datetime | None
    end: datetime | None
    action: Action
    factor: float = 1.0
    offset: float = 0.0
    note: str = ""

    def as_line(self, timezone: str, measured: Sequence[str]) -> str:
        """The row to paste into overrides.csv, for a feeder with these channels."""
        scales = self.action is Action.SCALE
        cells = [
            self.feeder_id,
            _name_channels(self.channels, tuple(measured)),
            *(local_text(moment, timezone) if moment else "" for moment in (self.start, self.end)),
            self.action.value,
            f"{self.factor:.4g}" if scales else "",
            self.note,
            *([f"{self.offset:.4g}"] if scales and self.offset else []),
        ]
        line = io.StringIO()
        csv.writer(line, lineterminator="").writerow(cells)
        return line.getvalue()


@lru_cache(maxsize=256)
def _name_channels(channels: tuple[str, ...], measured: tuple[str, ...]) -> str:
    remaining, names = set(channels), []
    for name, group in CHANNEL_GROUPS.items():
        present = set(group) & set(measured)
        if present and present <= remaining and (len(present) > 1 or len(group) == 1):
            remaining -= present
            names.append(name)
    return " ".join(names)


def local_text(moment: datetime, timezone: str) -> str:
    """A time as a side table takes it: local, with an offset only in a repeated hour."""
    local = moment.astimezone(ZoneInfo(timezone))
    is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return (local if is_repeated else local.replace(tzinfo=None)).isoformat(
        " ", "seconds" if local.second else "minutes"
    )
