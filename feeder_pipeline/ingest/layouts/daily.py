"""A row for each day, and a column for each time of day."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Mask
from feeder_pipeline.ingest.layouts.base import Cells
from feeder_pipeline.ingest.layouts.long import ValuePerRow
from feeder_pipeline.ingest.meaning.columns import Columns
from feeder_pipeline.ingest.tables.missing_setting import missing_setting
from feeder_pipeline.ingest.tables.numbers import read_numbers
from feeder_pipeline.ingest.tables.table import Chunk
from feeder_pipeline.ingest.times.periods import PERIODS_IN_A_DAY, day_spans
from feeder_pipeline.ingest.times.spellings import NO_TIME, read_time
from feeder_pipeline.ingest.times.stamps import Stamps
from feeder_pipeline.study.file_settings import DecimalMark
from feeder_pipeline.study.grid import DAY_MICROS

MIN_TIMES = 4
_CLOCK = re.compile(r"(?i)(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)(\s*[-–]\s*\d\d?:\d\d(?::\d\d)?)?")
_NUMBERED = re.compile(r"(?i)(?:he?|hr|hour|hora|p|sp|hh|period|interval)?[ _]?(\d{1,3})")


class DayPerRow(ValuePerRow):
    description = "a row for each day"

    @staticmethod
    def fits(columns: Columns) -> bool:
        return not columns.time.is_whole and columns.time.clock is None and bool(_starts(columns))

    def _find_values(self) -> list[int]:
        self._starts = _starts(self.columns)
        # The headings have already been moved to the starts of their intervals.
        self.marks_end = False
        return list(self._starts)

    def read(self, chunk: Chunk, decimal: DecimalMark) -> Cells:
        count, days = len(chunk.lines), self.columns.time.read(chunk)
        rows = np.repeat(np.arange(count), len(self._starts))
        slots = np.tile(np.arange(len(self._starts)), count)
        cells = [chunk.columns[at] for at in self._starts]
        if len({column.type for column in cells}) > 1:
            cells = [column.cast(pa.string()) for column in cells]
        values = pa.concat_arrays(cells).take(slots * count + rows)
        midnights = days.micros[rows]
        micros = np.where(
            midnights == NO_TIME, NO_TIME, midnights + np.array(list(self._starts.values()))[slots]
        )
        stamps = Stamps(micros, days.is_local[rows])
        if _is_numbered(self.columns, self._starts):
            is_filled = ~np.isnan(read_numbers(values, decimal=decimal).values)
            stamps, kept = self._across_clock_changes(
                days, stamps, is_filled.reshape(count, len(self._starts))
            )
            rows, values = rows[kept], values.filter(kept)
        is_bad = self.bad_rows(chunk, next(iter(self._starts)))[rows]
        return self.cells(chunk, rows, values, is_bad, stamps, decimal)

    def _across_clock_changes(self, days: Stamps, stamps: Stamps, is_filled: Mask) -> tuple[Stamps, Mask]:
        """Numbers count on from midnight on a day that fills 23 or 25 hours. Spare columns are left out."""
        offsets, zone = np.array(list(self._starts.values())), self.columns.time.timezone
        is_dated = days.is_local & (days.micros != NO_TIME)
        starts, lengths = day_spans(np.where(is_dated, days.micros, 0), zone or "UTC")
        is_inside, is_spare = offsets < lengths[:, None], offsets >= DAY_MICROS
        is_long = (is_filled & is_spare).any(axis=1)
        if zone is None and (is_long & is_dated).any():
            problem = "a day has 25 hours, as when clocks go back. Give the file's own time zone."
            raise missing_setting(self.source, problem, 'timezone = "Europe/Berlin"')
        is_short = (lengths < DAY_MICROS) & ~(is_filled & ~is_inside).any(axis=1)
        is_counted = (is_dated & (is_short | (is_long & (lengths > DAY_MICROS))))[:, None]
        micros = np.where(is_counted, starts[:, None] + offsets, stamps.micros.reshape(is_filled.shape))
        is_local = np.broadcast_to(days.is_local[:, None] & ~is_counted, micros.shape)
        kept = np.where(is_counted, is_inside, ~is_spare)
        return Stamps(micros[kept], is_local[kept]), kept.ravel()


def _is_numbered(columns: Columns, starts: dict[int, int]) -> bool:
    return ":" not in columns.table.headings[next(iter(starts))]


def _starts(columns: Columns) -> dict[int, int]:
    """By column, the microseconds from midnight to the start of its interval."""
    headings = {at: re.sub(r"\s*\(.*\)$", "", columns.table.headings[at]) for at in columns.others}
    clocks = {at: match for at, heading in headings.items() if (match := _CLOCK.fullmatch(heading))}
    times = [read_time(f" {match[1]}", "UTC")[0] for match in clocks.values()]
    if len(times) >= MIN_TIMES and NO_TIME not in times:
        if not times[-1] and times[-2] > times[0]:
            times[-1] = DAY_MICROS
        stated = columns.source.settings.stamps
        ends = stated == "end" if stated else max(times) == DAY_MICROS and min(times) > 0
        shift = _usual_step(times) if ends and not any(match[2] for match in clocks.values()) else 0
        pairs = list(zip(clocks, times, strict=True))
        return {at: time - shift for at, time in (pairs[::-1] if times[0] > times[-1] else pairs)}
    numbers = {
        at: int(match[1]) for at, heading in headings.items() if (match := _NUMBERED.fullmatch(heading))
    }
    first, count = min(numbers.values(), default=0), len(numbers)
    # Room for the day on which the clocks go back.
    per_day = count * 24 // 25 if first == 1 and count in (25, 50, 100) else count
    if (
        per_day in PERIODS_IN_A_DAY
        and first < 2
        and list(numbers.values()) == list(range(first, first + count))
    ):
        return {at: (number - first) * DAY_MICROS // per_day for at, number in numbers.items()}
    return {}


def _usual_step(times: Sequence[int]) -> int:
    return int(np.median(np.diff(sorted(times))))
