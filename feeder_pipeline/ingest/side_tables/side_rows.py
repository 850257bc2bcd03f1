"""Finds a side table in its file, and holds its rows as text."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.ingest.containers.delimited import DelimitedTable
from feeder_pipeline.ingest.containers.opening import open_tables
from feeder_pipeline.ingest.tables.limits import MAX_SIDE_TABLE_CELLS, TOO_MANY_CELLS
from feeder_pipeline.ingest.tables.names import read_names
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import Chunk, Table, first_row_that
from feeder_pipeline.study.file_settings import DecimalMark

# Also a ruled line, and the fence around a table that was pasted from Markdown.
_NO_CONTENT = r"^(|[-=_]{3,}|```\w*)$"


@dataclass
class HeldTable:
    """A table that outlives its file."""

    source: Source
    headings: list[str]
    header_line: int | None
    usual_decimal: DecimalMark | None
    remarks: list[str]
    rows: Chunk

    def chunks(self, *, numeric: Collection[int] = (), decimal: DecimalMark = ".") -> Iterator[Chunk]:
        yield self.rows


def read_side_rows(
    source: Source,
    is_header: Callable[[Sequence[str]], bool],
    *,
    is_list: Callable[[str], bool] = lambda _: False,
) -> HeldTable:
    """The one sheet that has such a header; failing that the widest, without its rows.

    `is_list` tells by its heading whether a column holds lists, whose `;` may also be the file's delimiter.
    """
    found: list[HeldTable] = []
    others: list[HeldTable] = []
    for table in open_tables(source, lambda _: first_row_that(is_header), pad_short_rows=True):
        fits = is_header(table.headings)
        if fits and isinstance(table, DelimitedTable):
            table.ends_in_list = is_list(table.headings[-1])
        rows = _filled_rows(table, table.chunks() if fits else iter(()))
        held = HeldTable(
            table.source, table.headings, table.header_line, table.usual_decimal, table.remarks, rows
        )
        (found if fits else others).append(held)
        if len(found) > 1:
            first, second = (table.source.part for table in found)
            raise source.refusal(f"both {first!r} and {second!r} hold this table. Join them, or remove one.")
    if not found:
        return max(others, key=lambda table: len(table.headings))
    found[0].remarks += [f"{other.source.part!r} is not used." for other in others if other.headings]
    return found[0]


def _filled_rows(table: Table, chunks: Iterator[Chunk]) -> Chunk:
    """Without empty rows and repeated headers."""
    lines = np.empty(0, np.int64)
    pieces: list[list[pa.Array]] = [[] for _ in table.headings]
    for chunk in chunks:
        for line, cause, text in chunk.broken:
            problem = f"{cause} in {text[:80]!r}. Put a cell that holds the delimiter in double quotes."
            raise table.source.refusal(problem, line=line)
        texts = [read_names(column.cast(pa.string())) for column in chunk.columns]
        is_empty, is_header = np.ones((2, len(chunk.lines)), bool)
        for column, heading in zip(texts, table.headings, strict=True):
            is_empty &= pc.match_substring_regex(column, _NO_CONTENT).to_numpy(zero_copy_only=False)
            is_header &= pc.equal(column, heading).to_numpy(zero_copy_only=False)
        keep = ~(is_empty | is_header)
        lines = np.concatenate([lines, chunk.lines[keep]])
        for piece, column in zip(pieces, texts, strict=True):
            piece.append(column.filter(keep))
        if len(lines) * len(pieces) > MAX_SIDE_TABLE_CELLS:
            raise table.source.refusal(TOO_MANY_CELLS)
    return Chunk([pa.chunked_array(piece, pa.string()).combine_chunks() for piece in pieces], lines)
