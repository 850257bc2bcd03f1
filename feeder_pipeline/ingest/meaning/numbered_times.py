"""Finds and reads a time of day that is given in whole numbers, in one column or several."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feeder_pipeline.arrays import Ints
from feeder_pipeline.ingest.meaning.roles import names_interval_end, role_key, words_of
from feeder_pipeline.ingest.meaning.words import words
from feeder_pipeline.ingest.tables.missing_setting import missing_setting
from feeder_pipeline.ingest.tables.table import Chunk, Table
from feeder_pipeline.ingest.times.periods import (
    NO_NUMBER,
    NumbersByDay,
    Periods,
    day_spans,
    from_digits,
    periods_in_a_day,
    whole_numbers,
)
from feeder_pipeline.ingest.times.spellings import NO_TIME
from feeder_pipeline.ingest.times.stamps import Stamps
from feeder_pipeline.study.grid import DAY_MICROS

MINUTE_MICROS = 60_000_000
MAX_PERIODS_IN_AN_HOUR = 12
# The first that fits counts: a "half hour" is a period, and so is a "time interval".
_PARTS = {
    "period": words(
        "period periodo periode periodid interval intervalo intervall intervallo sp half halfhour quarter "
        "viertelstunde slot isp ptu tp settlementperiod tradingperiod"
    ),
    "hour": words("hour hours hourending he hr hh hora stunde heure ora uur godzina"),
    "minute": words("minute minutes min minuto minuten minuut"),
    "second": words("second seconds sec segundo sekunde seconde"),
    "time": words("time hhmm hhmmss zeit uhrzeit horario tijd"),
    "year": words("year yr yyyy ano jahr annee anno jaar"),
    "month": words("month mo mes monat mois mese maand"),
    "day": words("day dy dd dia tag jour giorno dag"),
}
_BESIDE_A_PART = words(
    "of the no nr num number id index settlement sett trading delivery opr operating market local read reading "
    "start starting beginning begin end ending utc gmt"
)


def time_part(heading: str) -> str | None:
    """Which part of a time a heading names, such as "hour" or "year". "Run hours" names none."""
    found = words_of(heading.partition("(")[0]) - _BESIDE_A_PART
    if found - frozenset().union(*_PARTS.values()):
        found = {role_key(heading)}
    return next((part for part, names in _PARTS.items() if found & names), None)


@dataclass(frozen=True)
class NumberedTime:
    positions: list[int]
    place: Callable[[Stamps, Chunk], Stamps]
    """From the midnights of a chunk's rows to their stamps."""
    marks_end: bool = False
    gives_starts: bool = False


class NumberedTimeFinder:
    """Goes through the whole table, since its first rows need not show where the numbers begin and end."""

    def __init__(self, table: Table, read_days: Callable[[Chunk], Stamps], zone: str | None) -> None:
        self._table, self._read_days, self._zone = table, read_days, zone

    def find(self, parts: Mapping[str, int]) -> NumberedTime | None:
        if "hour" in parts and "minute" in parts:
            return self._hours_and_minutes(
                [parts[name] for name in ("hour", "minute", "second") if name in parts]
            )
        if "hour" in parts and "period" in parts:
            count = max(map(max, self._scan(_reader(parts["period"])).values()), default=0)
            if count > 1 and MAX_PERIODS_IN_AN_HOUR % count == 0:
                return self._periods_of_hours(parts["hour"], parts["period"], count)
        found = (
            self._single(name, parts[name]) for name in ("time", "period", "hour", "minute") if name in parts
        )
        return next(filter(None, found), None)

    def _scan(self, read: Callable[[Chunk], Ints]) -> NumbersByDay:
        days: dict[int, dict[int, None]] = {}
        for chunk in self._table.chunks():
            pairs = pd.DataFrame({"day": self._read_days(chunk).micros, "number": read(chunk)})
            for day, number in pairs.drop_duplicates().to_numpy().tolist():
                if day != NO_TIME and number >= 0:
                    days.setdefault(day, {})[number] = None
        return {day: list(numbers) for day, numbers in days.items()}

    def _single(self, part: str, at: int) -> NumberedTime | None:
        read = _reader(at)
        days = self._scan(read)
        if not days or (part != "hour" and max(map(len, days.values())) < 2):
            return None
        seen = np.unique(np.concatenate(list(days.values())))
        # One mistyped number must not decide how all the others are read.
        high = int(np.quantile(seen, 0.9, method="higher"))
        is_consecutive = len(seen) == 1 or np.median(np.diff(seen)) == 1
        has_seconds = high > 2400
        digits = from_digits(seen, has_seconds=has_seconds)
        if part != "minute" and high >= 100 and np.mean(digits != NO_TIME) > 0.9:
            return _on_the_clock(
                [at], lambda chunk: from_digits(read(chunk), has_seconds=has_seconds), digits
            )
        if part == "hour" and high <= 25:
            return self._hours(at, days)
        if part == "minute" or not is_consecutive:
            if part == "period" or high > 1440:
                return None
            return _on_the_clock([at], lambda chunk: _from_minutes(read(chunk)), _from_minutes(seen))
        heading = self._table.headings[at]
        usual = 48 if words_of(heading) & {"settlement", "half", "halfhour"} else None
        per_day = periods_in_a_day(self._table.source, heading, days, usual=usual)
        return self._periods([at], read, days, per_day=per_day, first=int(seen[0] > 0))

    def _hours(self, at: int, days: NumbersByDay) -> NumberedTime:
        read, stamps = _reader(at), self._table.source.settings.stamps
        low, high = min(map(min, days.values())), max(map(max, days.values()))
        ends = stamps == "end" if stamps else high >= 24 or names_interval_end(self._table.headings[at])
        if ends and low > 0:
            return self._periods([at], read, days, per_day=24, first=1)
        # Hours 0 to 24 on the day that the clocks go back, and 0 to 23 on the others.
        with_24 = np.array([day for day, hours in days.items() if 24 in hours], np.int64)
        has_room = (day_spans(with_24, self._zone or "UTC")[1] > DAY_MICROS).all()
        if low == 0 and has_room and stamps != "end" and not names_interval_end(self._table.headings[at]):
            return self._periods([at], read, days, per_day=24, first=0)
        return NumberedTime(
            [at], _after_midnight(lambda chunk: _from_minutes(read(chunk) * 60)), marks_end=ends
        )

    def _periods_of_hours(self, hour: int, period: int, count: int) -> NumberedTime:
        first_hour = int(min(map(min, self._scan(_reader(hour)).values()), default=0) > 0)

        def read(chunk: Chunk) -> Ints:
            hours, periods = (whole_numbers(chunk.columns[at]) for at in (hour, period))
            return np.where((hours >= 0) & (periods > 0), (hours - first_hour) * count + periods, NO_NUMBER)

        return self._periods([hour, period], read, self._scan(read), per_day=24 * count, first=1)

    def _periods(
        self,
        positions: list[int],
        read: Callable[[Chunk], Ints],
        days: NumbersByDay,
        *,
        per_day: int,
        first: int,
    ) -> NumberedTime:
        if self._zone is None and any(max(each) - first + 1 == per_day * 25 // 24 for each in days.values()):
            problem = "a day has 25 hours, as when clocks go back. Give the file's own time zone."
            raise missing_setting(self._table.source, problem, 'timezone = "Europe/Berlin"')
        periods = Periods(days, per_day=per_day, first=first, zone=self._zone or "UTC")
        return NumberedTime(
            positions, lambda midnights, chunk: periods.place(midnights, read(chunk)), gives_starts=first > 0
        )

    def _hours_and_minutes(self, positions: list[int]) -> NumberedTime:
        def seconds(chunk: Chunk) -> Ints:
            numbers = np.array([whole_numbers(chunk.columns[at]) for at in positions])
            is_read = (numbers >= 0).all(axis=0) & (numbers[0] <= 24) & (numbers[1:] <= 60).all(axis=0)
            return np.where(is_read, np.array([3600, 60, 1][: len(positions)]) @ numbers, NO_NUMBER)

        seen = np.unique([each for day in self._scan(seconds).values() for each in day]).astype(np.int64)
        # Where hour 24 has minutes, the hours are counted from 1.
        early = 3600 if len(seen) and seen[0] >= 3600 and seen[-1] > 86400 else 0

        def read(chunk: Chunk) -> Ints:
            found = seconds(chunk) - early
            return np.where((found >= 0) & (found <= 86400), found * 1_000_000, NO_TIME)

        return _on_the_clock(positions, read, (seen - early) * 1_000_000)


def _reader(at: int) -> Callable[[Chunk], Ints]:
    return lambda chunk: whole_numbers(chunk.columns[at])


def _from_minutes(minutes: Ints) -> Ints:
    return np.where((minutes >= 0) & (minutes <= 1440), minutes * MINUTE_MICROS, NO_TIME)


def _on_the_clock(positions: list[int], read: Callable[[Chunk], Ints], seen: Ints) -> NumberedTime:
    """Times that run up to 24:00 are the ends of intervals."""
    return NumberedTime(positions, _after_midnight(read), marks_end=DAY_MICROS in seen and 0 not in seen)


def _after_midnight(read: Callable[[Chunk], Ints]) -> Callable[[Stamps, Chunk], Stamps]:
    def place(days: Stamps, chunk: Chunk) -> Stamps:
        times = read(chunk)
        is_read = (days.micros != NO_TIME) & (times != NO_TIME)
        return Stamps(np.where(is_read, days.micros + times, NO_TIME), days.is_local)

    return place
