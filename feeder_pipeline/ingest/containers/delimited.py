"""The container of CSV and its kin. Arrow splits each block, and Python only those that are ragged."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from feeder_pipeline.ingest.containers.aligned import DELIMITER, find_alignment
from feeder_pipeline.ingest.containers.dialect import find_dialect, first_lines, split_row, without_empty_end
from feeder_pipeline.ingest.containers.text import count_lines, text_blocks
from feeder_pipeline.ingest.tables.limits import MAX_COLUMNS, MAX_SIDE_TABLE_CELLS, TOO_MANY_CELLS
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import SHOWN_CHARACTERS, Chunk, HeaderFinder, SetAsideRow
from feeder_pipeline.study.file_settings import DecimalMark

MAX_LINES_IN_ROW = 20
ROWS_THAT_SHOW_A_FORMAT = 30


class DelimitedTable:
    """Its header is where `find_header` says, or failing that the first of the widest lines."""

    def __init__(
        self,
        source: Source,
        find_header: HeaderFinder,
        *,
        pad_short_rows: bool = False,
        is_sheet: bool = False,
    ) -> None:
        self.source = source
        self.remarks: list[str] = []
        self.ends_in_list = False
        """Whether the last column holds lists, so that semicolons past its start are its own."""
        self._pad_short_rows = pad_short_rows
        lines = first_lines(source, self.remarks)
        delimiter = "," if is_sheet else None
        self._alignment = None if is_sheet else find_alignment(lines)
        if self._alignment:
            lines, delimiter = self._alignment.delimit_top(lines), DELIMITER
        self._delimiter, header = find_dialect(source, lines, find_header, delimiter=delimiter)
        self.header_line, self._first_line = header.line, header.first_data_line
        self.headings = without_empty_end([cell.strip() for cell in header.headings])
        if is_sheet and self.headings:
            # In a sheet, a note beside the table is no sign that cells have slipped.
            self.headings += [""] * (len(split_row(lines[0], ",") or []) - len(self.headings))
        has_points = self._alignment.has_decimal_points if self._alignment else self._delimiter == ","
        self.usual_decimal: DecimalMark | None = "." if has_points else None
        self._first_rows = lines[self._first_line - 1 :]

    def chunks(self, *, numeric: Collection[int] = (), decimal: DecimalMark = ".") -> Iterator[Chunk]:
        previous = b""
        for line, block in text_blocks(self.source, self.remarks):
            if line < self._first_line:
                *above, block = block.split(b"\n", self._first_line - line)
                if line + len(above) < self._first_line:
                    continue
                line = self._first_line
            if self._alignment:
                block = self._alignment.delimit_block(block)
            if not (block.endswith(b"\n") or self._pad_short_rows) and self._is_cut(block, previous):
                broken = [(line, "line cut short", block.decode()[:SHOWN_CHARACTERS])]
                yield replace(self._split_ragged(b"", line), broken=broken)
            elif block and not block.isspace():
                previous = block
                typed = self._split_evenly(block, line, numeric, decimal) if numeric else None
                yield typed or self._split_evenly(block, line, (), ".") or self._split_ragged(block, line)

    def _is_cut(self, last_line: bytes, previous: bytes) -> bool:
        """Whether a line without an end stops inside its last cell: 12.3 where all above are like 12.34."""
        above = previous.rsplit(b"\n", ROWS_THAT_SHOW_A_FORMAT + 1)[1:-1]
        cells = (line.rpartition(self._delimiter.encode())[2].strip() for line in (last_line, *above))
        last, *others = (re.sub(rb"\d", b"0", re.sub(rb"^-?\d+", b"0", cell)) for cell in cells)
        if len(others) < ROWS_THAT_SHOW_A_FORMAT or len(set(others)) > 1:
            return False
        return 0 < len(last) < len(others[0]) and others[0].startswith(last)

    def _split_evenly(
        self, block: bytes, line: int, numeric: Collection[int], decimal: DecimalMark
    ) -> Chunk | None:
        """None unless each line is one full row, with nothing but numbers in the numeric columns."""
        width = len(self.headings)
        first_row = split_row(block[: block.find(b"\n")].decode(errors="replace"), self._delimiter) or []
        if not width or len(first_row) > MAX_COLUMNS:
            return None
        names = [str(position) for position in range(max(width, len(first_row)))]
        types = {name: pa.float64() if int(name) in numeric else pa.string() for name in names}
        if b"\0" in block or (
            b'"' in block and (block.count(b'"') % 2 or f'{self._delimiter} "'.encode() in block)
        ):
            return None
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=names),
                arrow_csv.ParseOptions(delimiter=self._delimiter),
                arrow_csv.ConvertOptions(
                    column_types=types, null_values=[""], decimal_point=decimal, check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        surplus = (cell for column in table.columns[width:] for cell in column.unique().to_pylist())
        if table.num_rows != count_lines(block) or any(surplus):
            return None
        columns = [column.combine_chunks() for column in table.columns[:width]]
        return Chunk(columns, np.arange(line, line + table.num_rows))

    def _split_ragged(self, block: bytes, first_line: int) -> Chunk:
        width = len(self.headings)
        texts = [text.rstrip("\r") for text in block.decode().split("\n")]
        if self._pad_short_rows and len(texts) * width > MAX_SIDE_TABLE_CELLS:
            raise self.source.refusal(TOO_MANY_CELLS)
        rows, lines = [], []
        broken: list[SetAsideRow] = []
        index = 0
        while index < len(texts):
            text, line = texts[index], first_line + index
            cells, used = self._row_at(texts, index)
            index += used
            if cells is not None and not "".join(cells).strip(" \t\0\x1a"):
                continue
            if cells and self.ends_in_list and self._delimiter == ";":
                cells = [*cells[: width - 1], ";".join(cells[width - 1 :]).rstrip(";")]
            if cause := self._fault(cells, text):
                broken.append((line, cause, text.replace("\0", "")[:SHOWN_CHARACTERS]))
            elif cells:
                rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
                lines.append(line)
        columns = [pa.array([row[position] for row in rows], pa.string()) for position in range(width)]
        return Chunk(columns, np.array(lines, np.int64), broken)

    def _row_at(self, texts: list[str], index: int) -> tuple[list[str] | None, int]:
        """The cells of a row, and how many lines it takes: a quoted cell may hold line breaks."""
        for count in range(1, MAX_LINES_IN_ROW + 1):
            cells = split_row("\n".join(texts[index : index + count]), self._delimiter)
            if cells is not None and (count == 1 or len(cells) == len(self.headings)):
                return cells, count
        return None, 1

    def _fault(self, cells: list[str] | None, text: str) -> str | None:
        if cells is None:
            return "unmatched quotation mark"
        if "\0" in text:
            return "damaged text"
        if len(cells) < len(self.headings) and not self._pad_short_rows:
            return "line cut short"
        if "".join(cells[len(self.headings) :]).strip() and not self._ends_in_remark(cells):
            return "more cells than headings"
        return None

    def _ends_in_remark(self, cells: list[str]) -> bool:
        """Whether the spare cells are words, and the others have their numbers where whole rows do."""
        width = len(self.headings)
        is_text = all(re.search(r"[^\W\d]{2}|^\W*$", cell) for cell in cells[width:])
        return is_text and not self._pad_short_rows and _numbers_at(cells[:width]) in self._usual_shapes

    @cached_property
    def _usual_shapes(self) -> set[tuple[bool, ...]]:
        width = len(self.headings)
        rows = (split_row(line, self._delimiter) or [] for line in self._first_rows)
        return {_numbers_at(row[:width]) for row in rows if not "".join(row[width:]).strip()}


def _numbers_at(cells: list[str]) -> tuple[bool, ...]:
    return tuple(bool(re.match(r"\s*[-+(]?[.,]?\d", cell)) for cell in cells)
