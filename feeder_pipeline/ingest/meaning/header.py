"""Finds the header among title rows, and joins it with a row of feeders above or of units below."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, zip_longest

from feeder_pipeline.ingest.meaning.labels import describe, unit_in
from feeder_pipeline.ingest.meaning.roles import Role, names_time, role_of
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import Header, HeaderFinder
from feeder_pipeline.ingest.times.spellings import is_date

Rows = Sequence[Sequence[str]]
MAX_DATED_TITLES = 10
_NUMBER = re.compile(r"\s*[-+(]?[\d.,]*\d")
_NO_UNIT = re.compile(r"(?i)\D{0,2}|n/a|deg|utc|text|units?|.*(yy|jj|aa|hh).*")


def finder_for(source: Source) -> HeaderFinder:
    return partial(_find, source.settings.headings)


def _find(given: Sequence[str] | None, rows: Rows) -> Header | None:
    top = _end_of_preamble(rows)
    rows = [*[[]] * top, *rows[top:]]
    data = _first_data_row(rows)
    if given:
        fitting = (at for at, row in enumerate(rows) if len(row) >= len(given) and _NUMBER.match(row[0]))
        first = data if data is not None else next(fitting, None)
        return (
            None if first is None or len(rows[first]) < len(given) else Header(list(given), None, first + 1)
        )
    named = [at for at, row in enumerate(rows[:data]) if _names_columns(row)]
    if named:
        at = max(named, key=lambda at: _filled(rows[at]))
    elif data is None:
        return None
    else:
        above = [
            at
            for at in range(data)
            if 2 * _filled(rows[at]) >= _filled(rows[data])
            and re.search(r"\w", "".join(rows[at]))
            and not _is_units(rows[at])
        ]
        if not above or not any(re.search(r"[^\W\d]|\d:\d", cell) for cell in rows[above[-1]]):
            return Header([f"column {n}" for n in range(1, len(rows[data]) + 1)], None, data + 1)
        at = above[-1]
    return _joined(rows, at)


def _joined(rows: Rows, at: int) -> Header:
    if at + 1 < len(rows) and _repeats_channels(rows[at + 1]) and not _is_units(rows[at + 1]):
        at += 1
    headings, last = [cell.strip() for cell in rows[at]], at
    if at and _repeats_channels(headings) and _filled(rows[at - 1]) > 1:
        # A spreadsheet writes a merged cell only above its first column.
        upper = [cell.strip() for cell in rows[at - 1]] + [""] * len(headings)
        names: Iterator[str] = accumulate(upper, _or_left)
        headings = [
            f"{name} {heading}" if describe(heading) else heading or own
            for heading, name, own in zip(headings, names, upper, strict=False)
        ]
    below = next((n for n in range(at + 1, len(rows)) if _filled(rows[n])), None)
    if below is not None and _is_units(rows[below]):
        units = (unit.strip(" ()[]") for unit in rows[below][: len(headings)])
        headings = [
            f"{heading} ({unit})"
            if heading and (unit_in(unit) or re.match(r"(?i)dd|mm|tt|utc", unit))
            else heading
            for heading, unit in zip_longest(headings, units, fillvalue="")
        ]
        last = below
    return Header(headings, at + 1, last + 2)


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _end_of_preamble(rows: Rows) -> int:
    """Past the rows that describe an export with dates of their own, such as its period. 0 if there are none."""
    dated: list[int] = []
    for at, row in enumerate(rows):
        if any(map(is_date, row[:12])):
            is_below_text = dated and any(_could_head(rows, n, row) for n in range(dated[-1] + 1, at))
            if is_below_text and all(_shape(rows[n]) != _shape(row) for n in dated):
                # Several rows of readings under a header of their own are another export, and no preamble.
                is_export = len(dated) > 2 and any(map(_names_columns, rows[: dated[0]]))
                is_body = any(_shape(below) == _shape(row) for below in rows[at + 1 : at + 3])
                if is_body and not is_export:
                    return dated[-1] + 1
            dated.append(at)
            if len(dated) > MAX_DATED_TITLES:
                break
    return 0


def _could_head(rows: Rows, at: int, below: Sequence[str]) -> bool:
    row = rows[at]
    is_text = not _NUMBER.match("".join(row[:1])) and any(map(names_time, row[:12]))
    return is_text and _filled(row) >= max(2, _filled(below) - 1) and row not in rows[:at]


def _shape(row: Sequence[str]) -> list[tuple[int, bool]]:
    """Where a row has dates, and which of them have a time of day."""
    return [(at, ":" in cell) for at, cell in enumerate(row[:12]) if is_date(cell)]


def _first_data_row(rows: Rows) -> int | None:
    """The first of the widest rows with a date. A title may hold a date too, but it has fewer cells."""
    dated = [at for at, row in enumerate(rows) if len(row) > 1 and any(map(is_date, row[:12]))]
    widths = sorted(len(rows[at]) for at in dated)
    wide = (at for at in dated if len(rows[at]) >= widths[len(widths) // 2])
    # A spreadsheet pads its titles to the full width, so the row below must not be the header.
    return next((at for at in wide if not _is_title(rows, at)), None)


def _is_title(rows: Rows, at: int) -> bool:
    has_number = any(_NUMBER.match(cell) and not is_date(cell) for cell in rows[at])
    return (
        not has_number
        and any(_names_columns(row) for row in rows[at + 1 : at + 30])
        and not any(_names_columns(row) for row in rows[:at])
    )


def _names_columns(row: Sequence[str]) -> bool:
    if len(row) < 2 or not any(map(names_time, row[:12])) or any(map(is_date, row[:12])):
        return False
    if any(len(re.findall(r"[;\t|]", cell)) > 1 for cell in row):
        return False
    return any(describe(cell) or role_of(cell) is Role.VALUE for cell in row[:40])


def _is_units(row: Sequence[str]) -> bool:
    cells = [cell.strip(" ()[]") for cell in row]
    others = [cell for cell in cells if not unit_in(cell)]
    # "Time, MW, MVAr" is a header.
    is_plain = all(_NO_UNIT.fullmatch(cell) and not describe(cell) for cell in others)
    return (
        len(others) < len(cells)
        and is_plain
        and not {"ts", "dt", "id"} & {cell.casefold() for cell in others}
    )


def _repeats_channels(row: Sequence[str]) -> bool:
    channels = [cell.strip() for cell in row if describe(cell.strip()) and not _NUMBER.match(cell)]
    return len(set(channels)) < len(channels)
