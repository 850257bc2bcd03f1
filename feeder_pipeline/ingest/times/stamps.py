"""Reads time stamps as they are written. `clock.py` turns the local ones into instants."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Ints, Mask
from feeder_pipeline.ingest.tables.missing_setting import missing_setting
from feeder_pipeline.ingest.tables.table import Chunk, Table
from feeder_pipeline.ingest.times.spellings import DAY_AND_TIME, NO_TIME, date_meanings, read_time, read_times
from feeder_pipeline.study.file_settings import DateOrder

# A margin inside what `datetime` can hold in any zone.
_EARLIEST, _LATEST = (np.datetime64(day, "us").astype(np.int64) for day in ("0001-01-05", "9999-12-25"))
_SERIAL_OF_1970 = 25569
_DIGITS = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)([0-5]\d)?([0-5]\d)?$"
# A spreadsheet's days, and seconds to nanoseconds since 1970: the pattern, the origin, and milliseconds in one.
_COUNTS = (
    (r"^[2-7]\d{4}(\.\d+)?$", _SERIAL_OF_1970, 86_400_000),
    *((rf"^([3-9]|[1-3]\d)\d{{{8 + more}}}(\.\d+)?$", 0, 1000 / 10**more) for more in (0, 3, 6, 9)),
)


@dataclass(frozen=True)
class Stamps:
    micros: Ints
    """Since 1970: in UTC if the stamp has an offset, or else on the wall clock. `NO_TIME` if unreadable."""
    is_local: Mask

    def at_offsets(self, offsets: Ints) -> "Stamps":
        """The local stamps in UTC, but for those whose offset is `NO_TIME`."""
        moves = self.is_local & (self.micros != NO_TIME) & (offsets != NO_TIME)
        return Stamps(self.micros - np.where(moves, offsets, 0), self.is_local & ~moves)


class StampReader:
    """Reads the stamp columns of one table, which share one order of day and month."""

    def __init__(self, table: Table, columns: Sequence[int]) -> None:
        self._table = table
        self._columns = columns
        self._zone = table.source.settings.timezone or "UTC"
        order = table.source.settings.date_order or _order_in(" ".join(table.headings[at] for at in columns))
        self._orders: list[DateOrder] = [order] if order else []

    def read(self, chunk: Chunk, position: int) -> Stamps:
        column = _as_iso(_from_counts(chunk.columns[position]))
        if pa.types.is_timestamp(column.type):
            typed = column.cast(pa.timestamp("us", column.type.tz), safe=False)
            micros = typed.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
            is_local = np.full(len(micros), column.type.tz is None)
        else:
            days, times = _split(column)
            spellings = days.dictionary.to_pylist()
            of_row = days.indices.to_numpy()
            self._check_order(spellings, of_row, chunk.lines)
            midnights = np.array([self._midnight(text) for text in spellings], np.int64)[of_row]
            since_midnight, local = read_times(times, self._zone)
            is_read = (midnights != NO_TIME) & (since_midnight != NO_TIME)
            micros, is_local = np.where(is_read, midnights + since_midnight, NO_TIME), local
        return Stamps(np.where((micros < _EARLIEST) | (micros > _LATEST), NO_TIME, micros), is_local)

    def _midnight(self, text: str) -> int:
        meanings = date_meanings(text)
        return next((meanings[order] for order in (None, *self._orders) if order in meanings), NO_TIME)

    def _check_order(self, spellings: list[str], of_row: Ints, lines: Ints) -> None:
        """Decide the order at the first date that needs it, and refuse dates that contradict it."""
        source = self._table.source
        meanings = {index: date_meanings(text) for index, text in enumerate(spellings)}
        ordered = {index: found for index, found in meanings.items() if found and None not in found}
        if ordered and not self._orders:
            self._orders = self._possible_orders()
        for index, found in ordered.items():
            if len({found[order] for order in self._orders if order in found}) > 1:
                problem = f"nothing in the file settles the order of {spellings[index]!r}."
                choices = (f'date_order = "{order}"' for order in self._orders)
                raise missing_setting(source, problem, *choices, line=int(lines[np.argmax(of_row == index)]))
        against = [index for index, found in ordered.items() if found.keys().isdisjoint(self._orders)]
        supported = any(list(found) == self._orders for found in ordered.values())
        if against and not (source.settings.date_order and supported):
            problem = (
                f"{spellings[against[0]]!r} is not {self._orders[0]}, as other dates or date_order say. "
                "Correct the date, or date_order in study.toml."
            )
            raise source.refusal(problem, line=int(lines[np.argmax(of_row == against[0])]))

    def _possible_orders(self) -> list[DateOrder]:
        """Look through the file until the dates leave one order."""
        orders: list[DateOrder] = ["day_first", "month_first", "year_first"]
        for chunk in self._table.chunks():
            for position in self._columns:
                for text in _split(chunk.columns[position])[0].dictionary.to_pylist():
                    orders = [order for order in orders if order in date_meanings(text)] or orders
            if len(orders) == 1:
                break
        return orders


def _as_iso(column: pa.Array) -> pa.Array:
    """The column as timestamps if all of it is ISO 8601, or else unchanged."""
    if pa.types.is_string(column.type):
        for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
            try:
                # A cast is slow to fail on every row, so a few go first.
                column[:16].cast(kind)
                return column.cast(kind)
            except pa.ArrowInvalid:
                continue
    return column


def _from_counts(column: pa.Array) -> pa.Array:
    """The column as timestamps or ISO text if it holds plain numbers, or else unchanged."""
    if pa.types.is_timestamp(column.type):
        return column
    if pa.types.is_floating(column.type):
        is_whole = pc.and_(pc.greater(column, 1e10), pc.less(column, 9e18))
        column = pc.if_else(
            is_whole,
            pc.if_else(is_whole, column, 0).cast(pa.int64(), safe=False).cast(pa.string()),
            column.cast(pa.string()),
        )
    texts = column.cast(pa.string())
    first = pc.replace_substring(pc.utf8_trim_whitespace(texts[:1000]), ",", ".")
    filled = first.filter(pc.not_equal(first, ""))

    def most_are(pattern: str) -> bool:
        return bool(2 * pc.match_substring_regex(filled, pattern).true_count > len(filled))

    if most_are(_DIGITS):
        return pc.replace_substring_regex(pc.utf8_rpad(texts, 14, "0"), _DIGITS, r"\1-\2-\3 \4:\5:\6")
    for pattern, origin, millis in _COUNTS:
        if most_are(pattern) and not pc.match_substring_regex(texts, r"^\s*\d+[-/]").true_count:
            texts = pc.replace_substring(pc.utf8_trim_whitespace(texts), ",", ".")
            counts = pc.if_else(pc.match_substring_regex(texts, pattern), texts, None).cast(pa.float64())
            # Serials are written with few decimals, which are good to a second at best.
            stamps = pc.round(pc.multiply(pc.subtract(counts, origin), millis), -3 if origin else 0)
            return stamps.cast(pa.int64(), safe=False).cast(pa.timestamp("ms", None if origin else "UTC"))
    return column


def _order_in(heading: str) -> DateOrder | None:
    """The order that a heading such as "Date (dd/mm/yyyy)" states."""
    if re.search(r"(?i)\b(dd|tt)[-/.]mm[-/.][yaj]{2}", heading):
        return "day_first"
    return "month_first" if re.search(r"(?i)\bmm[-/.]dd[-/.]yy", heading) else None


def _split(column: pa.Array) -> tuple[pa.DictionaryArray, pa.DictionaryArray]:
    """The dates and the times of day. Each has few distinct texts, which Python can afford to read."""
    texts = pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))
    if len(texts) and pc.all(pc.string_is_ascii(texts)).as_py():
        # Dates mostly have one width, and slicing is far quicker than a pattern.
        width = len(pc.extract_regex(texts[:1], DAY_AND_TIME).field("day")[0].as_py())
        raw = texts.cast(pa.binary())
        days, times = (
            pc.binary_slice(raw, start, stop).cast(pa.string()).dictionary_encode()
            for start, stop in ((0, width), (width, width + 200))
        )
        if all(map(date_meanings, days.dictionary.to_pylist())) and all(
            read_time(text, "UTC")[0] != NO_TIME for text in times.dictionary.to_pylist()
        ):
            return days, times
    parts = pc.extract_regex(texts, DAY_AND_TIME)
    return parts.field("day").dictionary_encode(), parts.field("time").dictionary_encode()
