"""Finds the column or columns that say when a row was measured, and reads them."""

import re
from bisect import bisect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.ingest.meaning.labels import describe
from feeder_pipeline.ingest.meaning.numbered_times import NumberedTime, NumberedTimeFinder, time_part
from feeder_pipeline.ingest.meaning.roles import Role, names_interval_end, names_time, role_key, words_of
from feeder_pipeline.ingest.tables.missing_setting import mapping_line, missing_setting
from feeder_pipeline.ingest.tables.table import Chunk, Table
from feeder_pipeline.ingest.times.periods import NO_NUMBER, whole_number
from feeder_pipeline.ingest.times.ranges import holds_ranges, range_start, range_starts
from feeder_pipeline.ingest.times.spellings import NO_TIME, has_time_of_day, is_date, read_time, read_times
from feeder_pipeline.ingest.times.stamps import StampReader, Stamps
from feeder_pipeline.ingest.times.stated_zone import changes_clocks, stated_zone
from feeder_pipeline.study.file_settings import DecimalMark
from feeder_pipeline.study.grid import DAY_MICROS

# A spreadsheet puts its day zero before a time, and a meter may write the whole interval.
_CLOCK = re.compile(
    r"(?:1(?:899|900|904)-\d\d-\d\d[ T])?(\d\d?[:h]\d\d.*?)(?:\s+[-–]\s+\d\d?:\d\d|[-–](?<=^.{6})\d\d:\d\d)?"
)
_COUNT = re.compile(r"\d{5}([.,]\d+)?|\d{8,19}(\.\d+)?|\d\.\d+e\+?\d\d?")
_DAY_FRACTION = re.compile(r"[01]|0?[.,]\d+")
_YEAR, _WHOLE_DAYS = re.compile(r"(19|20)\d\d(\.0)?"), re.compile(r"\d{5}([.,]0+)?|\d{8}")
_ZONE_NAMES = (
    "timezone",
    "tz",
    "utcoffset",
    "tzoffset",
    "gmtoffset",
    "zeitzone",
    "fusohorario",
    "zonahoraria",
)


class TimeColumns:
    def __init__(
        self,
        table: Table,
        samples: Sequence[Sequence[str]],
        roles: Mapping[Role, list[int]],
        free: Sequence[int],
    ) -> None:
        self._table, self._samples = table, samples
        headings = table.headings
        self._zones = [at for at in free if role_key(headings[at]) in _ZONE_NAMES][:1]
        free = [at for at in free if at not in self._zones]
        self._date_parts: list[int] = []
        self._follows_values = False
        dates, clocks = self._candidates(free, roles)
        self.per_tag = self._per_tag(dates, clocks)
        """The first of each tag's own time columns, if there are several."""
        self.date = self.per_tag[0] if self.per_tag else self._choose(dates, Role.TIMESTAMP)
        self.is_whole = self.date is not None and not self._date_parts and self._is_whole(self.date)
        """Whether the date column has the time of day in it."""
        clocks = roles[Role.TIME] or ([] if self.is_whole else clocks)
        self.clock = clocks[0] if self.per_tag and clocks else self._choose(clocks, Role.TIME)
        first = [] if self.date is None else [self.date]
        self._clock_of = dict(
            zip(self.per_tag or first, clocks if self.per_tag else [self.clock], strict=False)
        )
        own = [at for at in (self.date, self.clock) if at is not None]
        self.positions = list(
            dict.fromkeys([*own, *self._date_parts, *self.per_tag, *(clocks if self.per_tag else ())])
        )
        self._ranges = {at for at in self.positions if holds_ranges(samples[at])}
        self._reader = StampReader(_Dates(table, self), range(len(self.per_tag or first)))
        self.timezone = table.source.settings.timezone
        """The zone of the stamps that stay local."""
        self._offset: int | None = None
        self._numbered: NumberedTime | None = None
        if self.date is not None:
            self._settle_clock(free)
        self.gives_starts = bool(self._ranges) or bool(self._numbered and self._numbered.gives_starts)
        """Whether each row names a whole interval, which `read` places at its start."""
        self.marks_end = bool(self._numbered and self._numbered.marks_end) or any(
            names_interval_end(headings[at]) for at in own[-1:] + self.positions[-1:] * bool(self._numbered)
        )
        self.positions += self._zones

    def _candidates(
        self, free: Sequence[int], roles: Mapping[Role, list[int]]
    ) -> tuple[list[int], list[int]]:
        """The columns that may hold the date, and those that may hold a time of day as a clock shows it."""
        headings = self._table.headings
        named = [at for at in free if names_time(headings[at]) and not describe(headings[at])]
        clocks = [at for at in free if self._most(at, _CLOCK.fullmatch)]
        dates = [at for at in free if at not in clocks and self._most(at, _begins_with_date)]
        counts = [at for at in named if self._most(at, _COUNT.fullmatch)]
        # Beside a date, 81500 is a time of day.
        is_dated = dates or any(len(self._samples[at][0]) == 8 for at in counts)
        dates += [at for at in counts if not (is_dated and self._most(at, re.compile(r"\d{1,6}").fullmatch))]
        dates = roles[Role.TIMESTAMP] or roles[Role.DATE] or dates
        if not dates:
            parts = {time_part(heading): at for at, heading in reversed(list(enumerate(headings)))}
            if {"year", "month", "day"} <= parts.keys() and self._most(parts["year"], _YEAR.fullmatch):
                self._date_parts = [parts[name] for name in ("year", "month", "day")]
            dates = self._date_parts[:1] or [at for at in named if at not in clocks][:1]
        others = [at for at in named if at not in (*dates, *self._date_parts)]
        return dates, clocks or [at for at in others if self._is_day_fraction(at)]

    def _per_tag(self, dates: Sequence[int], clocks: Sequence[int]) -> list[int]:
        """Time columns that are headed alike, each with numbers to its right, or each to its left."""
        if len(dates) < 2 or len({self._doubts(at)[1:] for at in dates}) > 1:
            return []
        if not self._is_whole(dates[0]) and [at + 1 for at in dates] != list(clocks):
            return []
        has_values = [
            any(at not in clocks and self._has_numbers(at) for at in range(left + 1, right))
            for left, right in pairwise([-1, *dates, len(self._samples)])
        ]
        self._follows_values = not has_values[-1]
        return list(dates) if all(has_values[1:]) or all(has_values[:-1]) else []

    def date_of(self, at: int) -> int:
        """The one of `per_tag` that a column of values belongs to."""
        place = bisect(self.per_tag, at) - (not self._follows_values)
        return self.per_tag[min(max(place, 0), len(self.per_tag) - 1)]

    def _settle_clock(self, free: Sequence[int]) -> None:
        """Find a time of day that is given in numbers, and the zone that the headings state."""
        table = self._table
        parts: dict[str, int] = {}
        if not self.is_whole and not self.per_tag:
            for at in free if self.clock is None else [self.clock]:
                part = time_part(table.headings[at]) or ("time" if at == self.clock else None)
                if part and at not in (self.date, *self._date_parts) and self._is_numbered(at):
                    parts.setdefault(part, at)
        heading = " ".join(table.headings[at] for at in [*self.positions, *parts.values()])
        stated = stated_zone(table.source, heading)
        if stated.offset is None:
            self.timezone = stated.zone or self.timezone
        finder = NumberedTimeFinder(
            table, self._read_dates, self.timezone if stated.offset is None else stated.zone or "UTC"
        )
        if numbered := finder.find(parts):
            self._numbered, self.clock = numbered, numbered.positions[0]
            self.positions = list(dict.fromkeys([*self.positions, *numbered.positions]))
        if stated.offset is not None and stated.zone and self._keeps_clocks_of(stated.zone):
            self.timezone = stated.zone
            table.remarks.append(f"The times change with the clocks of {stated.zone}, despite their heading.")
        elif stated.offset is not None:
            self._offset = stated.offset
            if stated.zone:
                table.remarks.append(
                    f"Going by their heading, the times are at UTC{stated.offset / 3.6e9:+g} all year. "
                    "If they change with the clocks, set zone_in_heading = false under [[files]]."
                )
            if numbered:
                self._numbered = NumberedTimeFinder(table, self._read_dates, "UTC").find(parts)

    def _keeps_clocks_of(self, zone: str) -> bool:
        return changes_clocks(map(self.read, self._table.chunks()), zone)

    def _is_whole(self, at: int) -> bool:
        return any(
            has_time_of_day(cell) or (_COUNT.fullmatch(cell) and not _WHOLE_DAYS.fullmatch(cell))
            for cell in self._samples[at]
        )

    def _has_numbers(self, at: int) -> bool:
        return any(re.match(r"[-+(−]?[.,]?\d", cell) for cell in self._samples[at])

    def _is_numbered(self, at: int) -> bool:
        return self._most(at, _is_whole_number) and not self._is_day_fraction(at)

    def _most(self, at: int, test: Callable[[str], object]) -> bool:
        cells = self._samples[at][:20]
        return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

    def _is_day_fraction(self, at: int) -> bool:
        return self._most(at, _DAY_FRACTION.fullmatch) and not all(map(_is_whole_number, self._samples[at]))

    def _doubts(self, at: int) -> tuple[bool, ...]:
        heading, cells = self._table.headings[at], self._samples[at]
        return (
            role_key(heading) != "timestamp",
            not any(map(has_time_of_day, cells)),
            names_interval_end(heading),
            not words_of(heading) & {"utc", "gmt"},
            not names_time(heading),
        )

    def _choose(self, found: Sequence[int], role: Role) -> int | None:
        """Of several, the one that is surest: with a time of day, at the interval's start, and in UTC."""
        ranked = sorted(found, key=self._doubts)
        if (
            len(ranked) > 1
            and self._doubts(ranked[0]) == self._doubts(ranked[1])
            and self._samples[ranked[0]] != self._samples[ranked[1]]
        ):
            first, second = (self._table.headings[at] for at in ranked[:2])
            problem = f"both {first!r} and {second!r} could be the {role}."
            raise missing_setting(
                self._table.source, problem, mapping_line(first, role), mapping_line(second, role)
            )
        return ranked[0] if ranked else None

    def read(self, chunk: Chunk, date: int | None = None) -> Stamps:
        """`date` is one of `per_tag`."""
        date = self.positions[0] if date is None else date
        stamps = self._read_dates(chunk, date)
        if self._numbered:
            stamps = self._numbered.place(stamps, chunk)
        elif (clock := self._clock_of.get(date)) is not None:
            encoded = self._cells(chunk, clock).cast(pa.string()).fill_null("").dictionary_encode()
            texts = pa.array(
                [self._as_clock(text.strip()) for text in encoded.dictionary.to_pylist()], pa.string()
            )
            times = pa.DictionaryArray.from_arrays(encoded.indices, texts)
            since_midnight, local = read_times(times, self.timezone or "UTC")
            is_read = (stamps.micros != NO_TIME) & (since_midnight != NO_TIME)
            stamps = Stamps(
                np.where(is_read, stamps.micros + since_midnight, NO_TIME), stamps.is_local & local
            )
        for at in self._zones:
            encoded = chunk.columns[at].cast(pa.string()).fill_null("").dictionary_encode()
            offsets = np.array([self._offset_in(text) for text in encoded.dictionary.to_pylist()], np.int64)
            stamps = stamps.at_offsets(offsets[encoded.indices.to_numpy()])
        return stamps if self._offset is None else stamps.at_offsets(np.full(len(chunk.lines), self._offset))

    def _read_dates(self, chunk: Chunk, date: int | None = None) -> Stamps:
        return self._reader.read(
            Chunk([self.dates_in(chunk, self.positions[0] if date is None else date)], chunk.lines), 0
        )

    def dates_in(self, chunk: Chunk, at: int) -> pa.Array:
        """A date column, put together if it is in parts."""
        if not self._date_parts:
            return self._cells(chunk, at)
        texts = (pc.utf8_trim_whitespace(chunk.columns[part].cast(pa.string())) for part in self._date_parts)
        return pc.binary_join_element_wise(
            *(pc.replace_substring_regex(t, r"[.,]0+$", "") for t in texts), "-"
        )

    def _cells(self, chunk: Chunk, at: int) -> pa.Array:
        return range_starts(chunk.columns[at]) if at in self._ranges else chunk.columns[at]

    def _offset_in(self, cell: str) -> int:
        """Of a cell such as "EDT", "-5" or "UTC+10". `NO_TIME` if it gives none."""
        text = re.sub(r"^(?=\d)", "+", cell.strip())
        micros, is_local = read_time(f" 0:00 {text}", self.timezone or "UTC")
        # A bare 120 would be minutes, and not 1:20.
        return NO_TIME if is_local or re.fullmatch(r"[+-](\d{3}|1[5-9])", text) else -micros

    def _as_clock(self, text: str) -> str:
        if _DAY_FRACTION.fullmatch(text):
            seconds = round(float(text.replace(",", ".")) * DAY_MICROS / 1e6)
            return f" {seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        match = _CLOCK.fullmatch(text)
        return f" {match[1] if match else text}"


class _Dates:
    """Only the date columns of a table, as `StampReader` needs them."""

    def __init__(self, table: Table, time: TimeColumns) -> None:
        self._table, self._time = table, time
        self._positions = time.per_tag or time.positions[:1]
        self.source, self.header_line, self.remarks = table.source, table.header_line, table.remarks
        self.usual_decimal = table.usual_decimal
        self.headings = [table.headings[at] for at in self._positions]

    def chunks(self, *, numeric: Collection[int] = (), decimal: DecimalMark = ".") -> Iterator[Chunk]:
        for chunk in self._table.chunks():
            yield Chunk([self._time.dates_in(chunk, at) for at in self._positions], chunk.lines)


def _is_whole_number(cell: str) -> bool:
    return whole_number(cell) != NO_NUMBER


def _begins_with_date(cell: str) -> bool:
    return is_date(cell) or is_date(range_start(cell))
