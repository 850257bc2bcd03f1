"""Durations as people write them: "5min", "1h", "1.5 hours", "7d"."""

import re
from datetime import timedelta
from typing import Annotated

from pydantic import BeforeValidator

_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("w", "week", "weeks"), 604800),
}


def parse_duration(text: object) -> timedelta:
    if isinstance(text, timedelta):
        return text
    match = re.fullmatch(r"\s*(\d{1,7}(?:\.\d+)?)\s*([a-z]+)\s*", str(text).lower())
    if not match or match[2] not in _SECONDS:
        raise ValueError('write a number and a unit, such as "5min", "1h" or "7d"')
    return timedelta(seconds=float(match[1]) * _SECONDS[match[2]])


def format_duration(duration: timedelta) -> str:
    """The shortest exact form that `parse_duration` reads back."""
    seconds = duration.total_seconds()
    for unit in ("d", "h", "min"):
        if seconds and seconds % _SECONDS[unit] == 0:
            return f"{int(seconds // _SECONDS[unit])}{unit}"
    return f"{seconds:g}s"


def describe_duration(duration: timedelta) -> str:
    """Rounded, for a sentence: "40 min", "6.5 h", "12 days"."""
    hours = duration / timedelta(hours=1)
    if hours < 1:
        return f"{hours * 60:.3g} min"
    return f"{round(hours, 1):g} h" if hours < 48 else f"{round(hours / 24, 1):g} days"


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
