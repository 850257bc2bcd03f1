"""A small table beside the relay files, read whole. A cell that cannot be read is an error."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Mask
from feeder_pipeline.errors import StudyError, did_you_mean
from feeder_pipeline.ingest.clock import Instants, to_instants
from feeder_pipeline.ingest.delimited import DelimitedTable
from feeder_pipeline.ingest.names import read_names
from feeder_pipeline.ingest.numbers import Numbers, read_numbers, settle_decimal
from feeder_pipeline.ingest.source import Source
from feeder_pipeline.ingest.stamps import NO_TIME, StampReader
from feeder_pipeline.ingest.table import Chunk, find_columns, first_row_that, heading_key
from feeder_pipeline.study.grid import from_micros

_TOTALS = frozenset({"total", "totals", "grandtotal", "sum", "summe", "soma", "average"})
_UNITS = frozenset({"", "kv", "a", "amps", "c", "degc", "unit", "units", "text", "date", "time"})
_BLANKS = frozenset({"", "-", "–", "—", "n/a", "#n/a", "na", "nan", "nat", "null", "none"})


class SideTable:
    """An optional column that the file lacks reads as empty cells."""

    def __init__(self, source: Source, *, required: Sequence[str], optional: Sequence[str]) -> None:
        keys = set(map(heading_key, required))
        self._source = source
        self._table = DelimitedTable(
            source, first_row_that(lambda cells: keys <= set(map(heading_key, cells))), pad_short_rows=True
        )
        self._columns = find_columns(self._table, (*required, *optional))
        self.remarks = self._table.remarks
        for name in required:
            if name not in self._columns and self._table.headings:
                near = did_you_mean(name, self._table.headings).replace("Did you mean", "Is it")
                problem = f"there is no column {name}. The header needs {', '.join(required)}.{near}"
                raise source.refusal(problem, line=self._table.header_line)
        self._rows = self._read_rows()
        self.lines = self._rows.lines

    def _read_rows(self) -> Chunk:
        chunks = list(self._table.chunks()) if self._table.headings else []
        for chunk in chunks:
            for line, cause, text in chunk.broken:
                problem = f"{cause} in {text[:80]!r}. Put a cell that holds the delimiter in double quotes."
                raise self._source.refusal(problem, line=line)
        lines = np.concatenate([np.empty(0, np.int64), *(chunk.lines for chunk in chunks)])
        columns = [
            read_names(
                pa.chunked_array([chunk.columns[at] for chunk in chunks], pa.string()).combine_chunks()
            )
            for at in range(len(self._table.headings))
        ]
        is_empty, is_header = np.ones((2, len(lines)), bool)
        for column, heading in zip(columns, self._table.headings, strict=True):
            is_empty &= pc.equal(column, "").to_numpy(zero_copy_only=False)
            is_header &= pc.equal(column, heading).to_numpy(zero_copy_only=False)
        keep = ~(is_empty | is_header)
        rows = np.flatnonzero(keep)
        for edge, is_extra, kind in ((rows[:1], _is_units, "units"), (rows[1:][-1:], _is_totals, "totals")):
            if len(edge) and is_extra(next(Chunk(columns, lines).cells(edge))):
                keep[edge] = False
                self.remarks.append(f"Line {lines[edge[0]]} is left out as a row of {kind}.")
        return Chunk([column.filter(keep) for column in columns], lines[keep])

    def error(self, row: int, problem: str) -> StudyError:
        return self._source.refusal(problem, line=int(self.lines[row]))

    def column(self, name: str) -> pa.Array:
        if name in self._columns:
            return self._rows.columns[self._columns[name]]
        return pa.repeat("", len(self.lines))

    def texts(self, name: str) -> list[str | None]:
        return [text or None for text in self.column(name).to_pylist()]

    def numbers(self, *names: str) -> list[Numbers]:
        """Columns that share one decimal mark."""
        decimal = settle_decimal(self._table, self._positions(names)) if len(self.lines) else "."
        return [read_numbers(self.column(name), decimal=decimal) for name in names]

    def instants(self, *names: str) -> list[Instants]:
        """Columns that share one date order. A blank cell is `NO_TIME`."""
        reader = StampReader(self._table, self._positions(names))
        found = []
        for name in names:
            stamps = reader.read(Chunk([self.column(name)], self.lines), 0)
            self.refuse(name, stamps.micros == NO_TIME, "Write a time such as 2024-01-31 18:00.")
            found.append(to_instants(stamps, self._source.settings.timezone or "UTC"))
        return found

    def refuse(self, name: str, is_wrong: Mask, remedy: str) -> None:
        """Stop at the first of these cells that is not blank."""
        for row in np.flatnonzero(is_wrong).tolist():
            text = self.column(name)[row].as_py()
            if text.casefold() not in _BLANKS:
                raise self.error(row, f"{name} cannot be {text[:80]!r}. {remedy}")

    def _positions(self, names: Sequence[str]) -> list[int]:
        return [self._columns[name] for name in names if name in self._columns]


def _is_units(cells: Sequence[str]) -> bool:
    return all(heading_key(cell) in _UNITS for cell in cells)


def _is_totals(cells: Sequence[str]) -> bool:
    return heading_key(cells[0]) in _TOTALS


def to_datetime(micros: int) -> datetime | None:
    return None if micros == NO_TIME else from_micros(micros)
