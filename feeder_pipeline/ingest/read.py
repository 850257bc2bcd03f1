"""Reads a relay file. A container turns bytes into a table, and a layout turns the table into readings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from feeder_pipeline.ingest import plain
from feeder_pipeline.ingest.batch import Batch
from feeder_pipeline.ingest.containers import open_tables
from feeder_pipeline.ingest.files import RelayFile
from feeder_pipeline.ingest.source import Source
from feeder_pipeline.ingest.table import Table, first_row_that
from feeder_pipeline.study.file_settings import FileSettings, settings_for_file
from feeder_pipeline.study.settings import Settings

# Raise this when the same bytes would give other readings, so that stored files are read again.
READER_VERSION = 1


@dataclass(frozen=True)
class Layout:
    fits: Callable[[Sequence[str]], bool]
    read: Callable[[Table], Iterator[Batch]]
    needs: str
    """The columns that it looks for, in words."""


# The first that fits is used. A container is known by the bytes that a file starts with.
LAYOUTS = (Layout(plain.fits, plain.read, plain.NEEDS),)


def read_file(file: RelayFile, settings: Settings) -> Iterator[Batch]:
    """The file's readings in batches. `UnreadableFile` can come after some of them: discard those."""
    source = Source(file.path, f"relays/{file.name}", _file_settings(file, settings))
    try:
        for table in open_tables(source, lambda _: first_row_that(_is_header)):
            yield from _layout_of(table).read(table)
    except OSError as error:
        cause = error.strerror or str(error)[:200]
        raise source.refusal(f"cannot be read ({cause}). Close it elsewhere, or copy it again.") from error
    except (pa.ArrowException, ValueError, OverflowError) as error:
        raise source.refusal(f"the file is damaged ({str(error)[:200]}). Export it again.") from error


def reading_signature(file: RelayFile, settings: Settings) -> str:
    """Everything besides the file's bytes that its readings depend on."""
    return f"{READER_VERSION} {_file_settings(file, settings).model_dump_json(exclude_defaults=True)}"


def _file_settings(file: RelayFile, settings: Settings) -> FileSettings:
    return settings_for_file(file.name, settings.files, timezone=settings.timezone)


def _is_header(cells: Sequence[str]) -> bool:
    return any(layout.fits(cells) for layout in LAYOUTS)


def _layout_of(table: Table) -> Layout:
    for layout in LAYOUTS:
        if layout.fits(table.headings):
            return layout
    if not table.headings:
        raise table.source.refusal("the file is empty. Export it again, or remove it.")
    found = ", ".join(table.headings)[:160]
    needs = "; or ".join(layout.needs for layout in LAYOUTS)
    raise table.source.refusal(f"found the columns {found!r}. Name them {needs}.", line=table.header_line)
