"""Reads time stamps as they are written. `clock.py` turns the local ones into instants."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Ints, Mask
from feeder_pipeline.ingest.table import Chunk, Table
from feeder_pipeline.study.file_settings import DateOrder
from feeder_pipeline.study.grid import DAY_MICROS, EPOCH

NO_TIME = np.iinfo(np.int64).min
# A margin inside what `datetime` can hold in any zone.
_EARLIEST, _LATEST = (np.datetime64(day, "us").astype(np.int64) for day in ("0001-01-05", "9999-12-25"))
_MONTH_NAMES = (
    "january janeiro enero januar",
    "february fevereiro febrero februar",
    "march março marzo märz mrz",
    "april abril",
    "may maio mayo mai",
    "june junho junio juni",
    "july julho julio juli",
    "august agosto",
    "september setembro septiembre",
    "october outubro octubre oktober",
    "november novembro noviembre",
    "december dezembro diciembre dezember",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_SERIAL = r"^\s*[2-7]\d{4}([.,]\d+)?\s*$"
_SERIAL_OF_1970 = 25569
_DAY_AND_TIME = r"(?is)^(?P<day>.*?)(?P<time>(?:[\s,t_]+\d{1,2}[:h]\d\d|t\d{4}|\s+\d{1,2}\s*[ap]\.?m).*)?$"
_TIME = re.compile(
    r"[\s,t_]+(?P<hour>\d{1,2})(?:[:h]?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    r"\s*(?P<utc>z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?"
)


@dataclass(frozen=True)
class Stamps:
    micros: Ints
    """Since 1970: in UTC if the stamp has an offset, or else on the wall clock. `NO_TIME` if unreadable."""
    is_local: Mask


class StampReader:
    """Reads the stamp columns of one table, which share one order of day and month."""

    def __init__(self, table: Table, columns: Sequence[int]) -> None:
        self._table = table
        self._columns = columns
        order = table.source.settings.date_order
        self._orders: list[DateOrder] = [order] if order else []

    def read(self, chunk: Chunk, position: int) -> Stamps:
        column = _from_serials(_as_iso(chunk.columns[position]))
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
            clocks = np.array([_read_time(text) for text in times.dictionary.to_pylist()], np.int64)
            since_midnight, local = clocks.reshape(-1, 2)[times.indices.to_numpy()].T
            is_read = (midnights != NO_TIME) & (since_midnight != NO_TIME)
            micros, is_local = np.where(is_read, midnights + since_midnight, NO_TIME), local.astype(bool)
        return Stamps(np.where((micros < _EARLIEST) | (micros > _LATEST), NO_TIME, micros), is_local)

    def _midnight(self, text: str) -> int:
        meanings = _meanings(text)
        return next((meanings[order] for order in (None, *self._orders) if order in meanings), NO_TIME)

    def _check_order(self, spellings: list[str], of_row: Ints, lines: Ints) -> None:
        """Settle the order at the first date that needs it, and refuse dates that contradict it."""
        source = self._table.source
        meanings = {index: _meanings(text) for index, text in enumerate(spellings)}
        ordered = {index: found for index, found in meanings.items() if found and None not in found}
        if ordered and not self._orders:
            self._orders = self._possible_orders()
        for index, found in ordered.items():
            if len({found[order] for order in self._orders if order in found}) > 1:
                advice = source.advice(*(f'date_order = "{order}"' for order in self._orders))
                problem = f"nothing in the file settles the order of {spellings[index]!r}. {advice}"
                raise source.refusal(problem, line=int(lines[np.argmax(of_row == index)]))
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
                    orders = [order for order in orders if order in _meanings(text)] or orders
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


def _from_serials(column: pa.Array) -> pa.Array:
    """The column as timestamps if it holds a spreadsheet's day numbers, or else unchanged."""
    if pa.types.is_timestamp(column.type):
        return column
    texts = column.cast(pa.string())
    filled = texts.filter(pc.not_equal(texts, ""))[:100]
    if 2 * pc.match_substring_regex(filled, _SERIAL).true_count <= len(filled):
        return column
    if pc.match_substring_regex(texts, r"^\s*\d+[-/]").true_count:
        return column
    serials = pc.if_else(pc.match_substring_regex(texts, _SERIAL), pc.utf8_trim_whitespace(texts), None)
    days = pc.subtract(pc.replace_substring(serials, ",", ".").cast(pa.float64()), _SERIAL_OF_1970)
    return pc.round(pc.multiply(days, 86400)).cast(pa.int64()).cast(pa.timestamp("s"))


def _split(column: pa.Array) -> tuple[pa.DictionaryArray, pa.DictionaryArray]:
    """The dates and the times of day. Each has few distinct texts, which Python can afford to read."""
    texts = pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))
    if len(texts) and pc.all(pc.string_is_ascii(texts)).as_py():
        # Dates mostly have one width, and slicing is far quicker than a pattern.
        width = len(pc.extract_regex(texts[:1], _DAY_AND_TIME).field("day")[0].as_py())
        raw = texts.cast(pa.binary())
        days, times = (
            pc.binary_slice(raw, start, stop).cast(pa.string()).dictionary_encode()
            for start, stop in ((0, width), (width, width + 200))
        )
        if all(map(_meanings, days.dictionary.to_pylist())) and all(
            _read_time(text)[0] != NO_TIME for text in times.dictionary.to_pylist()
        ):
            return days, times
    parts = pc.extract_regex(texts, _DAY_AND_TIME)
    return parts.field("day").dictionary_encode(), parts.field("time").dictionary_encode()


@lru_cache(maxsize=1 << 15)
def _meanings(text: str) -> dict[DateOrder | None, int]:
    """The midnight that a date stands for in each order that fits; under None if its order is plain."""
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text)
    parts = list(compact.groups()) if compact else re.split(r"[-/.,\s]+", text.casefold().strip(" ."))
    if len(parts) != 3:
        return {}
    first, second, third = parts
    forms: dict[DateOrder | None, tuple[str, str, str]]
    if first in _MONTHS:
        forms = {None: (third, str(_MONTHS[first]), second)}
    elif len(first) == 4:
        forms = {None: (first, str(_MONTHS.get(second, second)), third)}
    elif second in _MONTHS:
        forms = {None: (third, str(_MONTHS[second]), first)}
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
def _read_time(text: str) -> tuple[int, bool]:
    """Microseconds since midnight, less any offset, and whether the time is local."""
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
    if seconds > 86400:
        return NO_TIME, True
    if match["sign"]:
        seconds -= int(f"{match['sign']}1") * (int(match["hours"]) * 3600 + int(match["minutes"] or 0) * 60)
    return round(seconds * 1e6), not (match["sign"] or match["utc"])
