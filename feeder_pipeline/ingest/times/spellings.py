"""The ways in which one date or one time of day is written."""

import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Ints, Mask
from feeder_pipeline.ingest.times.months import MONTHS, WEEKDAYS, without_accents
from feeder_pipeline.study.file_settings import DateOrder
from feeder_pipeline.study.grid import DAY_MICROS, EPOCH

NO_TIME = np.iinfo(np.int64).min
_GERMAN_ZONES = {"mez": 3600, "cet": 3600, "mesz": 7200, "cest": 7200}
# A date ends in a digit, so the T of 01OCT2018 starts no time of day.
DAY_AND_TIME = (
    r"(?is)^(?P<day>.*?\d\.?|.*)"
    r"(?P<time>(?:[\s,t_]+\d{1,2}[:h]\d\d|t\d{4}|\s+\d{1,2}\s*[ap]\.?m|:\d\d:\d\d:\d\d).*)?$"
)
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th|er|o)\b")
_TIME = re.compile(
    r"[\s,t_:]+(?P<hour>\d{1,2})(?:[:h]?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m(?P<fraction>\.\d+)?\.?|uhr|h)?"
    r"\s*(?P<utc>z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?"
    r"\s*(?P<zone>\[?[a-z][a-z_/]+\]?)?"
)


def is_date(text: str) -> bool:
    """Whether a cell is a date written out, with or without a time. A plain number is not."""
    match = re.match(DAY_AND_TIME, text.strip()) if len(text) < 80 and not text.strip().isdigit() else None
    return bool(match and date_meanings(match["day"]))


def has_time_of_day(text: str) -> bool:
    """Whether a date is followed by a time other than midnight."""
    match = re.match(DAY_AND_TIME, text.strip())
    return bool(
        match
        and match["time"]
        and not re.match(r"(?i)\W*t?(0?0:00(:00(\.0+)?)?|12:00(:00)? am)(?![\d:])", match["time"])
    )


def read_times(times: pa.DictionaryArray, zone: str) -> tuple[Ints, Mask]:
    """Microseconds since midnight, less any offset, and whether each time is local."""
    clocks = np.array([read_time(text, zone) for text in times.dictionary.to_pylist()], np.int64)
    since_midnight, local = clocks.reshape(-1, 2)[times.indices.to_numpy()].T
    return since_midnight, local.astype(bool)


@lru_cache(maxsize=1 << 15)
def date_meanings(text: str) -> dict[DateOrder | None, int]:
    """The midnight that a date stands for in each order that fits; under None if its order is plain."""
    text = without_accents(text[:80])
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)|(\d\d?|\d{4})([a-z]{3,9})(\d\d|\d{4})", text)
    parts = (
        list(filter(None, compact.groups()))
        if compact
        else re.split(r"[-/.,\s]+", _ORDINAL.sub("", text).strip(" ."))
    )
    if len(parts) > 3:
        parts = [part for part in parts[parts[0] in WEEKDAYS :] if part not in ("de", "del", "of")]
    if len(parts) != 3:
        return {}
    first, second, third = parts
    forms: dict[DateOrder | None, tuple[str, str, str]]
    if first in MONTHS:
        forms = {None: (third, str(MONTHS[first]), second)}
    elif len(first) == 4:
        forms = {None: (first, str(MONTHS.get(second, second)), third)}
    elif second in MONTHS:
        forms = {None: (third, str(MONTHS[second]), first)}
    else:
        forms = {
            "day_first": (third, second, first),
            "month_first": (third, first, second),
            "year_first": (first, second, third),
        }
    return {order: micros for order, form in forms.items() if (micros := _day_micros(*form)) is not None}


def _day_micros(year: str, month: str, day: str) -> int | None:
    if not re.fullmatch(r"(\d\d|\d{4}) \d\d? \d\d?", f"{year} {month} {day}"):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        return (date(century + int(year), int(month), int(day)) - EPOCH.date()).days * DAY_MICROS
    except ValueError:
        return None


@lru_cache(maxsize=1 << 17)
def read_time(text: str, zone: str) -> tuple[int, bool]:
    """As `read_times`, for the text behind a date. `zone` gives the meaning of a name such as EDT."""
    if not text:
        return 0, True
    match = _TIME.fullmatch(text.casefold().replace("−", "-"))
    if not match or not (match["minute"] or match["half"]):
        return NO_TIME, True
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12:
            return NO_TIME, True
        hour = hour % 12 + 12 * (match["half"] == "p")
    seconds = hour * 3600 + int(match["minute"] or 0) * 60 + float((match["second"] or "0").replace(",", "."))
    seconds += float(match["fraction"] or 0)
    if seconds > 86400:
        return NO_TIME, True
    if match["sign"]:
        seconds -= int(f"{match['sign']}1") * (int(match["hours"]) * 3600 + int(match["minutes"] or 0) * 60)
    elif match["zone"] and not match["utc"]:
        offset = (_GERMAN_ZONES | own_abbreviations(zone)).get(match["zone"])
        return (NO_TIME, True) if offset is None else (round((seconds - offset) * 1e6), False)
    return round(seconds * 1e6), not (match["sign"] or match["utc"])


@lru_cache
def own_abbreviations(zone: str) -> dict[str, float]:
    """CST and BST name several zones, so only those of the file's own zone are known."""
    moments = (datetime(2018, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return {
        str(moment.tzname()).casefold(): (moment.utcoffset() or timedelta()).total_seconds()
        for moment in moments
    }
