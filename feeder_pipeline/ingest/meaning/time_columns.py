"""Finds the column or columns that say when a row was measured, and reads them."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from feeder_pipeline.ingest.meaning.labels import describe
from feeder_pipeline.ingest.meaning.roles import Role, names_interval_end, names_time, role_key, words_of
from feeder_pipeline.ingest.tables.missing_setting import mapping_line, missing_setting
from feeder_pipeline.ingest.tables.table import Chunk, Table
from feeder_pipeline.ingest.times.spellings import NO_TIME, has_time_of_day, is_date, read_times
from feeder_pipeline.ingest.times.stamps import StampReader, Stamps
from feeder_pipeline.study.grid import DAY_MICROS

# A spreadsheet puts its day zero before a time, and a meter may write the whole interval.
_CLOCK = re.compile(
    r"(?:1(?:899|900|904)-\d\d-\d\d[ T])?(\d\d?[:h]\d\d.*?)(?:\s+[-–]\s+\d\d?:\d\d|[-–](?<=^.{6})\d\d:\d\d)?"
)
_COUNT = re.compile(r"\d{5}([.,]\d+)?|\d{8,19}(\.\d+)?|\d\.\d+e\+?\d\d?")
_HOUR, _DAY_FRACTION = re.compile(r"(1?\d|0\d|2[0-4])(\.0)?"), re.compile(r"[01]|0?[.,]\d+")
_HOUR_NAMES = ("hour", "hourending", "he", "hora", "stunde")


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
        named = [at for at in free if names_time(headings[at]) and not describe(headings[at])]
        clocks = [at for at in free if self._most(at, _CLOCK.fullmatch)]
        dates = [at for at in free if at not in clocks and self._most(at, is_date)]
        dates += [at for at in named if self._most(at, _COUNT.fullmatch)]
        dates = dates or [at for at in named if at not in clocks][:1]
        clocks = clocks or [at for at in named if at not in dates and self._is_time_as_number(at)]
        self.date = self._choose(roles[Role.TIMESTAMP] or roles[Role.DATE] or dates, Role.TIMESTAMP)
        self.is_whole = self.date is not None and any(
            has_time_of_day(cell)
            or (_COUNT.fullmatch(cell) and not re.fullmatch(r"\d{5}([.,]0+)?|\d{8}", cell))
            for cell in samples[self.date]
        )
        """Whether the date column has the time of day in it."""
        self.clock = self._choose(roles[Role.TIME] or ([] if self.is_whole else clocks), Role.TIME)
        self.positions = [at for at in (self.date, self.clock) if at is not None]
        self._is_hours = self.clock is not None and role_key(headings[self.clock]) in _HOUR_NAMES
        counts_to_24 = self._is_hours and self.clock is not None and "24" in samples[self.clock]
        self.marks_end = counts_to_24 or any(names_interval_end(headings[at]) for at in self.positions[-1:])
        self._is_utc = any(words_of(headings[at]) & {"utc", "gmt"} for at in self.positions)
        self._reader = StampReader(table, self.positions[:1])

    def _most(self, at: int, test: Callable[[str], object]) -> bool:
        cells = self._samples[at][:20]
        return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

    def _is_time_as_number(self, at: int) -> bool:
        is_hours = role_key(self._table.headings[at]) in _HOUR_NAMES and self._most(at, _HOUR.fullmatch)
        return is_hours or self._most(at, _DAY_FRACTION.fullmatch)

    def _choose(self, found: Sequence[int], role: Role) -> int | None:
        """Of several, the one that is surest: with a time of day, at the interval's start, and in UTC."""

        def doubts(at: int) -> tuple[bool, ...]:
            heading, cells = self._table.headings[at], self._samples[at]
            return (
                role_key(heading) != "timestamp",
                not any(map(has_time_of_day, cells)),
                names_interval_end(heading),
                not words_of(heading) & {"utc", "gmt"},
                not names_time(heading),
            )

        ranked = sorted(found, key=doubts)
        if (
            len(ranked) > 1
            and doubts(ranked[0]) == doubts(ranked[1])
            and self._samples[ranked[0]] != self._samples[ranked[1]]
        ):
            first, second = (self._table.headings[at] for at in ranked[:2])
            problem = f"both {first!r} and {second!r} could be the {role}."
            raise missing_setting(
                self._table.source, problem, mapping_line(first, role), mapping_line(second, role)
            )
        return ranked[0] if ranked else None

    def read(self, chunk: Chunk) -> Stamps:
        stamps = self._reader.read(chunk, self.positions[0])
        micros, is_local = stamps.micros, stamps.is_local
        if self.clock is not None:
            encoded = chunk.columns[self.clock].cast(pa.string()).fill_null("").dictionary_encode()
            texts = pa.array(
                [self._as_clock(text.strip()) for text in encoded.dictionary.to_pylist()], pa.string()
            )
            times = pa.DictionaryArray.from_arrays(encoded.indices, texts)
            since_midnight, local = read_times(times, self._table.source.settings.timezone or "UTC")
            is_read = (micros != NO_TIME) & (since_midnight != NO_TIME)
            micros, is_local = np.where(is_read, micros + since_midnight, NO_TIME), is_local & local
        return Stamps(micros, is_local & (not self._is_utc))

    def _as_clock(self, text: str) -> str:
        if self._is_hours and _HOUR.fullmatch(text):
            return f" {int(float(text))}:00"
        if _DAY_FRACTION.fullmatch(text):
            seconds = round(float(text.replace(",", ".")) * DAY_MICROS / 1e6)
            return f" {seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        match = _CLOCK.fullmatch(text)
        return f" {match[1] if match else text}"
