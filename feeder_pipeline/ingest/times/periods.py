"""A time of day given as a number: an hour, a settlement period, HHMM, or the minutes since midnight."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Ints
from feeder_pipeline.ingest.tables.missing_setting import missing_setting
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.times.clock import to_instants
from feeder_pipeline.ingest.times.spellings import NO_TIME
from feeder_pipeline.ingest.times.stamps import Stamps
from feeder_pipeline.study.grid import DAY_MICROS, MICROSECOND

NO_NUMBER = -1
PERIODS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
# Markets mark the repeated hour as 2*, 02X or 2B.
_WHOLE_NUMBER = re.compile(r"(?i)(?:he?|sp|p)? ?([0-9]{1,6})(?:[.,]0+)? ?[*xab]?")
_WITH_EXPONENT = re.compile(r"(?i)[0-9](?:[.,][0-9]+)?e\+?0?[0-5]")
_LATEST_REPEATED_HOUR = 4

NumbersByDay = Mapping[int, Sequence[int]]
"""By midnight on the wall clock: the distinct numbers of that day, in the order of the file."""


def whole_number(cell: str) -> int:
    if match := _WHOLE_NUMBER.fullmatch(cell := cell.strip()):
        return int(match[1])
    number = float(cell.replace(",", ".")) if _WITH_EXPONENT.fullmatch(cell) else NO_NUMBER
    return int(number) if number == int(number) else NO_NUMBER


def whole_numbers(column: pa.Array) -> Ints:
    encoded = column.cast(pa.string()).fill_null("").dictionary_encode()
    numbers = np.array([whole_number(text) for text in encoded.dictionary.to_pylist()], np.int64)
    return numbers[encoded.indices.to_numpy()]


def day_spans(midnights: Ints, zone: str) -> tuple[Ints, Ints]:
    """The instant at which each day begins, and its length."""
    is_local = np.ones(len(midnights), bool)
    start, end = (to_instants(Stamps(midnights + days, is_local), zone).before for days in (0, DAY_MICROS))
    return start, end - start


def periods_in_a_day(source: Source, heading: str, days: NumbersByDay, *, usual: int | None) -> int:
    """From the `interval` setting, or else from the number at which the days end."""
    if source.settings.interval:
        return max(DAY_MICROS // (source.settings.interval // MICROSECOND), 1)
    first = min(min(numbers) for numbers in days.values())
    ends = [max(numbers) + (first == 0) for numbers in days.values()]
    fitting = {count for count in PERIODS_IN_A_DAY for end in ends if abs(end - count) in (0, count // 24)}
    if usual and max(ends) <= usual + usual // 24:
        return usual
    # The first and last day may be cut short anywhere. Other days that end early have longer periods.
    whole = {end for end in ends[1:-1] if end in PERIODS_IN_A_DAY and ends.count(end) > 2}
    if len(whole) > 1:
        raise source.refusal(f"the periods in {heading!r} change their length. Split the file there.")
    if whole or (fitting and max(ends) <= max(fitting) * 25 // 24):
        return max(whole or fitting)
    problem = f"no whole day tells how long the periods in {heading!r} are."
    raise missing_setting(source, problem, 'interval = "30min"', 'interval = "15min"')


class Periods:
    """Places numbered periods at their starts.

    When the clocks change, some files count on from midnight, to 23 or 25 hours. Others keep to the wall
    clock, and skip or repeat a number. The numbers of that day tell which.
    """

    def __init__(self, days: NumbersByDay, *, per_day: int, first: int, zone: str) -> None:
        self._per_day, self._first, self._step = per_day, first, DAY_MICROS // per_day
        self._counted: dict[int, dict[int, int]] = {}
        midnights = np.array(list(days), np.int64)
        starts, lengths = day_spans(midnights, zone)
        for at in np.flatnonzero(lengths != DAY_MICROS):
            places = self._places(days[int(midnights[at])], int(lengths[at]) // self._step)
            if places:
                instants = {number: int(starts[at]) + place * self._step for number, place in places.items()}
                self._counted[int(midnights[at])] = instants

    def _places(self, numbers: Sequence[int], count: int) -> dict[int, int]:
        """How many periods of the day go before each number. Empty if they keep to the wall clock."""
        if len(numbers) == count:
            return {number: place for place, number in enumerate(self._in_order(numbers))}
        last = max(numbers) - self._first + 1
        is_counted = last > self._per_day or (last < self._per_day and self._per_day > 24)
        if count < self._per_day:
            is_counted = last <= count and len(numbers) == max(numbers) - min(numbers) + 1
        return {n: n - self._first for n in numbers if n - self._first < count} if is_counted else {}

    def _in_order(self, numbers: Sequence[int]) -> Sequence[int]:
        """Some markets call the repeated hour 25, and list it where it happens."""
        rising = list(numbers if numbers[0] < numbers[-1] else reversed(numbers))
        others = [number for number in rising if number != 25]
        if self._per_day == 24 and 25 in rising[: _LATEST_REPEATED_HOUR + 1] and others == sorted(others):
            return rising
        return sorted(numbers)

    def place(self, days: Stamps, numbers: Ints) -> Stamps:
        places = numbers - self._first
        is_read = (days.micros != NO_TIME) & (places >= 0) & (places < self._per_day)
        micros, is_local = np.where(is_read, days.micros + places * self._step, NO_TIME), days.is_local.copy()
        for midnight, instants in self._counted.items():
            rows = np.flatnonzero((days.micros == midnight) & days.is_local)
            micros[rows] = [instants.get(number, NO_TIME) for number in numbers[rows].tolist()]
            is_local[rows] = False
        return Stamps(micros, is_local)


def from_digits(numbers: Ints, *, has_seconds: bool) -> Ints:
    """Microseconds since midnight of HHMM or HHMMSS, whose leading zeros may be lost."""
    digits = numbers if has_seconds else numbers * 100
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    micros = (hours * 3600 + minutes * 60 + seconds) * 1_000_000
    return np.where(
        (numbers >= 0) & (minutes < 60) & (seconds < 60) & (micros <= DAY_MICROS), micros, NO_TIME
    )
