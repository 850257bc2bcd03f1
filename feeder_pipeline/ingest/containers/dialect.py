"""Finds the delimiter and the header of a text table from its first lines."""

import csv
import re
from dataclasses import replace

from feeder_pipeline.ingest.containers.text import text_blocks
from feeder_pipeline.ingest.tables.limits import MAX_COLUMNS, MAX_LINE_BYTES
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import Header, HeaderFinder

DELIMITERS = ",;\t|"
FIRST_LINES = 250
LINES_THAT_SHOW_A_DELIMITER = 30

_DECLARED = re.compile(r'(?i)"?sep=([,;\t|:^~])"?[,;\t ]*')
_MARKUP = re.compile(r"(?i)\s*(<(\?xml|!doctype|!--|(html|head|meta|body|style|table|div)\b)|mime-version:)")
_NUMBER_OR_TIME = re.compile(r"[+-]?[\d.]+(,\d+)?|\d[\d /.:+TZ-]*")


def first_lines(source: Source, remarks: list[str]) -> list[str]:
    lines: list[bytes] = []
    for _, block in text_blocks(source, remarks):
        lines += block.removesuffix(b"\n").split(b"\n", FIRST_LINES)
        if len(lines) >= FIRST_LINES or sum(map(len, lines)) > MAX_LINE_BYTES:
            break
    return [line.decode().rstrip("\r") for line in lines[:FIRST_LINES]]


def find_dialect(
    source: Source, lines: list[str], find_header: HeaderFinder, *, delimiter: str | None
) -> tuple[str, Header]:
    """The likeliest delimiter that gives a header. Without one, the first of the widest lines stands in."""
    top = 1
    if not delimiter and lines:
        if _MARKUP.match("".join(line[:100] for line in lines)):
            problem = (
                "this is a web page or XML. Open it in a spreadsheet program and save it as xlsx or CSV."
            )
            raise source.refusal(problem)
        if declared := _DECLARED.fullmatch(lines[0]):
            delimiter, lines, top = declared[1], ["", *lines[1:]], 2
    ranked = [delimiter] if delimiter else _ranked(lines)
    widest = Header([], top, top + 1)
    for mark in ranked:
        check_width(source, max((line.count(mark) + 1 for line in lines), default=0))
        rows = [split_row(line, mark) or [] for line in lines]
        if header := find_header(rows):
            return mark, replace(header, first_data_line=max(header.first_data_line, top))
        for number, cells in enumerate(map(without_empty_end, rows), 1):
            if mark == ranked[0] and len(cells) > len(widest.headings):
                widest = Header(cells, number, number + 1)
    return ranked[0], widest


def _ranked(lines: list[str]) -> list[str]:
    """Counting marks is not enough: a decimal comma is on every line, and titles are full of commas."""
    sample = [line[:2000] for line in lines if line.strip()][-LINES_THAT_SHOW_A_DELIMITER:]

    def merit(mark: str) -> tuple[int, int, bool]:
        cells = (cell.strip() for line in sample if mark in line for cell in split_row(line, mark) or [])
        in_values = sum(len(cell) for cell in cells if _NUMBER_OR_TIME.fullmatch(cell))
        return in_values, sum(mark in line for line in lines), mark != ","

    present = [mark for mark in DELIMITERS if any(mark in line for line in lines)]
    return sorted(present, key=merit, reverse=True) or [";"]


def check_width(source: Source, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise source.refusal(f"it has over {MAX_COLUMNS:,} columns. Export it as several files.")


def split_row(text: str, delimiter: str) -> list[str] | None:
    """The cells of one row, or None if a quotation is left open."""
    if '"' not in text:
        return text.split(delimiter)
    try:
        # The reader asks for the second line only from inside an open quotation.
        reader = csv.reader([text, ""], delimiter=delimiter, skipinitialspace=True)
        cells = next(reader)
    except csv.Error:
        return None
    return cells if reader.line_num == 1 else None


def without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)]
