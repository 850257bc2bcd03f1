"""The Parquet container. Its "lines" are row numbers, counted from 1."""

from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from feeder_pipeline.ingest.source import Source
from feeder_pipeline.ingest.table import Chunk, HeaderFinder
from feeder_pipeline.study.file_settings import DecimalMark

CHUNK_ROWS = 500_000


class ParquetTable:
    def __init__(self, source: Source, find_header: HeaderFinder) -> None:
        self.source = source
        self.header_line: int | None = None
        self.usual_decimal: DecimalMark | None = "."
        self.remarks: list[str] = []
        with source.path.open("rb") as stream:
            self.headings: list[str] = pq.read_schema(stream).names

    def chunks(self, *, numeric: Collection[int] = (), decimal: DecimalMark = ".") -> Iterator[Chunk]:
        line = 1
        with self.source.path.open("rb") as stream:
            for batch in pq.ParquetFile(stream, pre_buffer=False).iter_batches(CHUNK_ROWS):
                yield Chunk([_plain(column) for column in batch.columns], np.arange(line, line + len(batch)))
                line += len(batch)


def _plain(column: pa.Array) -> pa.Array:
    """Numbers and stamps as they are, and all else as text."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return column
    try:
        return column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.repeat(f"<{kind}>", len(column))
