"""Reads numbers as people and historians write them."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.ingest.tables.missing_setting import missing_setting
from feeder_pipeline.ingest.tables.table import Table
from feeder_pipeline.study.file_settings import DecimalMark

NO_VALUE_CODES = (-9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
# Loggers write the largest float32 for an invalid value.
LARGEST_VALUE = 1e30
# How programs spell an empty cell, as opposed to a status.
EMPTY_WORDS = ("", "nan", "na", "null", "none", "\\n")

_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_OTHER: dict[DecimalMark, DecimalMark] = {".": ",", ",": "."}
_SPACES = " '’\u00a0\u202f\u2009"  # noqa: RUF001
_NUMBER = {
    mark: rf"^[+-]?((\d+|[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?$"
    for mark, other in _OTHER.items()
}


@dataclass(frozen=True)
class Numbers:
    values: Floats
    """NaN where there is no value."""
    invalid: Mask
    """Where the cell held a status, a no-value code or other text."""
    words: tuple[str, ...] = ()
    """A few of the texts that were not numbers."""


def find_decimal_mark(table: Table, columns: Collection[int]) -> DecimalMark:
    """The decimal mark: from the settings, or else from the first cells that can be read only one way."""
    if table.source.settings.decimal:
        return table.source.settings.decimal
    doubt: tuple[int, str] | None = None
    for chunk in table.chunks():
        votes = dict.fromkeys(_OTHER, 0)
        for column in (chunk.columns[position] for position in columns):
            if not _has_marks(column):
                continue
            cells = _tidy(split_units(column)[0])
            point, comma = (_matches(cells, pattern) for pattern in _NUMBER.values())
            votes["."] += int((point & ~comma).sum())
            votes[","] += int((comma & ~point).sum())
            unsure = _matches(cells, _EITHER_WAY)
            if table.usual_decimal:
                unsure &= ~_matches(cells, f"[{table.usual_decimal}]")
            if not doubt and unsure.any():
                doubt = int(chunk.lines[unsure.argmax()]), cells[int(unsure.argmax())].as_py()
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
        if table.usual_decimal and not doubt:
            break
    if doubt:
        problem = f"nothing in the file tells whether {doubt[1]!r} has decimals or thousands."
        raise missing_setting(table.source, problem, 'decimal = "."', 'decimal = ","', line=doubt[0])
    return table.usual_decimal or "."


def read_numbers(column: pa.Array, *, decimal: DecimalMark) -> Numbers:
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return _without_codes(Numbers(values, np.zeros(len(values), bool)))
    # Measurements repeat, so each distinct text is read once.
    encoded = column.cast(pa.string()).fill_null("").dictionary_encode()
    cells = _tidy(encoded.dictionary)
    values = np.full(len(cells), np.nan)
    # A cell such as 12.5 among decimal commas can still mean only one thing.
    for mark in (decimal, _OTHER[decimal]):
        rows = np.flatnonzero(np.isnan(values))
        rows = rows[_matches(cells.take(rows), _NUMBER[mark])]
        digits = pc.replace_substring_regex(cells.take(rows), f"[{_OTHER[mark]}{_SPACES}]", "")
        values[rows] = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()
    if len(rows):
        # But beside such a cell, 13.800 is no longer sure to be thousands.
        values[_matches(cells, _EITHER_WAY) & _matches(cells, f"[{_OTHER[decimal]}]")] = np.nan
    invalid = np.isnan(values) & ~pc.is_in(cells, pa.array(EMPTY_WORDS)).to_numpy(zero_copy_only=False)
    words = tuple(encoded.dictionary.filter(invalid)[:5].to_pylist())
    indices = encoded.indices.to_numpy()
    return _without_codes(Numbers(values[indices], invalid[indices], words))


def split_units(column: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each cell without the letters behind its number, and those letters in lower case."""
    texts = column.cast(pa.string()).fill_null("")
    parts = pc.extract_regex(texts, r"^(?P<number>.*\d)[\s\x{a0}]*(?P<unit>[A-Za-z]{1,7}|%)\s*$")
    return pc.if_else(parts.is_valid(), parts.field(0), texts), pc.utf8_lower(parts.field(1)).fill_null("")


def _without_codes(numbers: Numbers) -> Numbers:
    values = numbers.values
    rows = np.flatnonzero((values <= max(NO_VALUE_CODES)) | (values >= LARGEST_VALUE))
    is_code = np.isclose(values[rows, None], NO_VALUE_CODES, rtol=1e-7).any(axis=1)
    rows = rows[is_code | (np.abs(values[rows]) >= LARGEST_VALUE)]
    if not len(rows):
        return numbers
    values, invalid = values.copy(), numbers.invalid.copy()
    values[rows], invalid[rows] = np.nan, True
    return Numbers(values, invalid, numbers.words)


def _has_marks(column: pa.Array) -> bool:
    if not pa.types.is_string(column.type) or column.buffers()[2] is None:
        return False
    text = column.buffers()[2].to_pybytes()
    return b"." in text or b"," in text


def _tidy(cells: pa.Array) -> pa.Array:
    """Trimmed and in lower case, with a plain minus for the accountant's (1.5) and 1.5-."""
    cells = pc.replace_substring(pc.utf8_lower(pc.utf8_trim_whitespace(cells.fill_null(""))), "−", "-")
    return pc.replace_substring_regex(cells, r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2")


def _matches(cells: pa.Array, pattern: str) -> Mask:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)
