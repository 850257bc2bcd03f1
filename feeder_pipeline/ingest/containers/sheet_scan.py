"""Finds in an xlsx what the library does not tell in time, or at all: a sheet's extent, and cells it loses."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.tables.limits import MAX_SHEET_CELLS

# The stored text of each, by row and column, both counted from 0.
LostCells = dict[int, dict[int, str]]

# A cell that only has a format closes its own tag.
_FILLED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>/]*>(?!</)')
_UP_TO_VALUE = rb' r="([A-Z]+)(\d+)"[^>/]*>(?:<(?:\w+:)?f\b[^>]*>(?:[^<]*</[^>]*>)?|\s)*<(?:\w+:)?v>'
_ERROR_CELL = re.compile(rb'<(?:\w+:)?c(?=[^>]* t="e")[^>]*' + _UP_TO_VALUE + rb"([^<]+)")
# As a time, the library rounds this to 00:00. It is what 96 quarter hours add up to.
_NEARLY_ONE = re.compile(_UP_TO_VALUE + rb"(0\.99999999\d*)<")


def check_extent(name: str, *, rows: int, columns: int) -> None:
    """The library holds every cell of the rectangle in memory, the empty ones too."""
    if rows * columns > MAX_SHEET_CELLS:
        raise UnreadableFile(
            f"the sheet {name!r} spans {rows:,} rows by {columns:,} columns, over {MAX_SHEET_CELLS:,} cells. "
            "Delete stray cells far from the table, or save it as CSV."
        )


def scan_xlsx(path: Path) -> dict[str, LostCells]:
    """Refuses a sheet that is too large, and gives the lost cells of each."""
    with ZipFile(path) as archive:
        members = {name.casefold().replace("\\", "/"): name for name in archive.namelist()}
        links = ElementTree.fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
        targets = {link.get("Id"): link.get("Target", "").casefold() for link in links}
        lost = {}
        for sheet in ElementTree.fromstring(archive.read(members["xl/workbook.xml"])).iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            target = targets.get(link, "").removeprefix("/").removeprefix("xl/")
            if member := members.get(f"xl/{target}"):
                with archive.open(member) as stream:
                    lost[sheet.get("name", "")] = _scan_sheet(sheet.get("name", ""), stream)
        return lost


def _scan_sheet(name: str, stream: IO[bytes]) -> LostCells:
    lost: LostCells = {}
    rows = columns = 0
    for block in _whole_rows(stream):
        if cells := _FILLED_CELL.findall(block):
            letters, numbers = map(set, zip(*cells, strict=True))
            rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column_number, letters))
            check_extent(name, rows=rows, columns=columns)
        for sign, pattern in ((b't="e"', _ERROR_CELL), (b">0.99999999", _NEARLY_ONE)):
            for column, row, text in pattern.findall(block) if sign in block else ():
                lost.setdefault(int(row) - 1, {})[_column_number(column) - 1] = text.decode()
    return lost


def _whole_rows(stream: IO[bytes]) -> Iterator[bytes]:
    pieces: list[bytes] = []
    while piece := stream.read(1 << 20):
        rows, end, rest = piece.rpartition(b"row>")
        if end:
            yield b"".join((*pieces, rows, end))
            pieces.clear()
        pieces.append(rest)
    yield b"".join(pieces)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
