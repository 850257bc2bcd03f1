"""Opens a file as tables. A container is known by the bytes that the file starts with."""

from collections.abc import Callable, Iterator

from feeder_pipeline.ingest.delimited import DelimitedTable
from feeder_pipeline.ingest.parquet import ParquetTable
from feeder_pipeline.ingest.source import Source
from feeder_pipeline.ingest.table import HeaderFinder, Table

CONTAINERS: dict[bytes, Callable[[Source, HeaderFinder], Table]] = {
    b"PAR1": ParquetTable,
    b"": DelimitedTable,
}


def open_tables(source: Source, finder_for: Callable[[Source], HeaderFinder]) -> Iterator[Table]:
    """Each table is good until the next is asked for."""
    with source.path.open("rb") as stream:
        head = stream.read(16)
    container = next(container for start, container in CONTAINERS.items() if head.startswith(start))
    yield container(source, finder_for(source))
