"""Reads an extract with the reader of files."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.batch import Batch
from feeder_pipeline.ingest.databases.extracts import Extract, with_columns
from feeder_pipeline.ingest.files import RelayFile
from feeder_pipeline.ingest.layouts import Layout
from feeder_pipeline.ingest.read import read_file, reading_signature
from feeder_pipeline.study.settings import Settings

# Enough to hold a reading of every tag of a large fleet.
BORROWED_ROWS = 100_000


def read_extract(
    extract: Extract, settings: Settings, *, watch: Callable[[Layout], object] = lambda _: None
) -> Iterator[Batch]:
    """Its `line` is the row of the extract, counted from 1.

    A month that has just begun says too little about its columns and its interval, and a register needs the count
    before. So rows of the neighbouring months are read along, and left out of the result.
    """
    # The reader takes the folder's name for the feeder's, where nothing else gives one.
    name = f"{extract.source.name}/{extract.path.name}"
    try:
        with TemporaryDirectory() as scratch:
            own_rows = pq.read_metadata(extract.path).num_rows
            path = extract.path
            if any(extract.neighbours) and (
                own_rows < BORROWED_ROWS or extract.source.energy == "cumulative"
            ):
                path = _with_neighbours(extract, Path(scratch) / path.name)
            file = RelayFile(path, name, extract.size, extract.modified_ns)
            for batch in read_file(file, _settings_for(extract, settings), watch=watch):
                yield batch if path == extract.path else _up_to_line(batch, own_rows)
    except UnreadableFile as error:
        error.args = (_reworded(str(error), extract, f"relays/{name}"),)
        raise
    except (OSError, pa.ArrowException) as error:
        raise UnreadableFile(
            f"{extract.source.label}, {extract.path.stem}: its copy cannot be read ({str(error)[:200]}). "
            f"Delete {extract.path.parent}, and the next run fetches it again."
        ) from None


def extract_signature(extract: Extract, settings: Settings) -> str:
    """Everything besides the extract's bytes that its readings depend on."""
    neighbours = [file and (file.size, file.modified_ns) for file in extract.neighbours]
    return f"{reading_signature(extract, _settings_for(extract, settings))} {neighbours}"


def _settings_for(extract: Extract, settings: Settings) -> Settings:
    return settings.model_copy(update={"files": (extract.source.file_settings,)})


def _with_neighbours(extract: Extract, target: Path) -> Path:
    """The borrowed rows come last, so that the extract's own keep their numbers."""
    before, after = extract.neighbours
    schema = pq.read_schema(extract.path)
    parts = [_rows(extract.path, slice(None))]
    if after:
        parts.append(_rows(after.path, slice(BORROWED_ROWS)))
    if before:
        parts.append(_rows(before.path, slice(-BORROWED_ROWS, None)))
    with pq.ParquetWriter(target, schema) as writer:
        for rows in chain(*parts):
            writer.write_table(with_columns(rows, schema))
    return target


def _rows(path: Path, span: slice) -> Iterator[pa.Table]:
    with pq.ParquetFile(path) as file:
        start, stop, _ = span.indices(file.metadata.num_rows)
        for group in range(file.num_row_groups):
            size = file.metadata.row_group(group).num_rows
            if start < size and stop > 0:
                yield file.read_row_group(group)[max(start, 0) : stop]
            start, stop = start - size, stop - size


def _up_to_line(batch: Batch, last: int) -> Batch:
    is_own = pc.field("line") <= last
    borrowed = len(batch.readings.filter(~is_own)["line"].unique())
    return replace(
        batch,
        readings=batch.readings.filter(is_own),
        rows_read=batch.rows_read - borrowed,
        set_aside=batch.set_aside.filter(is_own),
    )


def _reworded(message: str, extract: Extract, label: str) -> str:
    """The reader speaks of a file and its [[files]] table."""
    own_table = f"add to the [[sources]] table {extract.source.name!r}:"
    message = re.sub(r'add a \[\[files\]\] table with pattern = "[^"]*" and', lambda _: own_table, message)
    place = f"{extract.source.label}, {extract.path.stem}"
    return message.replace(f"{label}, line", f"{place}, row").replace(label, place)
