"""Reports and pivot tables write a name only in the first of its rows."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.ingest.tables.names import read_names
from feeder_pipeline.ingest.tables.table import Chunk, Table
from feeder_pipeline.study.file_settings import DecimalMark


class FilledDown:
    """A table in which an empty cell of some columns repeats the one above, if its row has a time."""

    def __init__(self, table: Table, positions: Sequence[int], time: int) -> None:
        self._table, self._positions, self._time = table, positions, time
        self.source, self.headings, self.header_line = table.source, table.headings, table.header_line
        self.usual_decimal, self.remarks = table.usual_decimal, table.remarks

    def chunks(self, *, numeric: Collection[int] = (), decimal: DecimalMark = ".") -> Iterator[Chunk]:
        above = dict.fromkeys(self._positions, pa.array([""]))
        for chunk in self._table.chunks(numeric=numeric, decimal=decimal):
            columns = list(chunk.columns)
            has_time = pc.not_equal(columns[self._time].cast(pa.string()).fill_null(""), "")
            for at in self._positions:
                names = read_names(columns[at])
                with_gaps = pc.if_else(pc.equal(names, ""), None, names)
                filled = pc.fill_null_forward(pa.concat_arrays([above[at], with_gaps]))
                columns[at], above[at] = pc.if_else(has_time, filled[1:], names), filled[-1:]
            yield replace(chunk, columns=columns)
