"""How a database holds its times. Rows are chosen by whole days, which every kind can be compared with."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Literal

from feeder_pipeline.study.grid import DAY, EPOCH

# From 1979 to 2096, as the reader takes them.
_LEAST_SECONDS, _MOST_SECONDS = 3e8, 4e9


@dataclass(frozen=True)
class TimeKind:
    form: Literal["instant", "local", "date", "text", "count"]
    per_second: int = 1
    """Of a count since 1970."""

    @classmethod
    def of(cls, value: object) -> "TimeKind | None":
        """None for a value that is no time, or that does not sort as time does."""
        match value:
            case datetime():
                return cls("instant" if value.tzinfo else "local")
            case date():
                return cls("date")
            case str() if re.match(r"\d{4}-\d\d-\d\d", value):
                return cls("text")
            case int() | float() | Decimal():
                for scale in (1, 10**3, 10**6, 10**9):
                    if _LEAST_SECONDS <= float(value) / scale < _MOST_SECONDS:
                        return cls("count", scale)
        return None

    def day_of(self, value: object) -> date | None:
        """In UTC for instants and counts, and otherwise as written. None if it has no day."""
        try:
            match value:
                case datetime():
                    return (value.astimezone(UTC) if value.tzinfo else value).date()
                case int() | float() | Decimal() if self.form == "count":
                    return EPOCH.date() + timedelta(seconds=int(value) // self.per_second)
            return date.fromisoformat(str(value)[:10])
        except (ValueError, OverflowError):
            return None

    def start_of(self, day: date) -> date | str | int:
        """What the column is compared with."""
        match self.form:
            case "instant" | "local":
                return datetime.combine(day, time.min, UTC if self.form == "instant" else None)
            case "count":
                return (day - EPOCH.date()).days * int(DAY.total_seconds()) * self.per_second
        return day if self.form == "date" else day.isoformat()
