"""Opens a file as tables. A container is known by the bytes that it starts with, never by its suffix."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from feeder_pipeline.ingest.containers.archives import Allowance, gunzipped, open_zip, seekable, zip_members
from feeder_pipeline.ingest.containers.delimited import DelimitedTable
from feeder_pipeline.ingest.containers.green_button import GreenButtonTable, is_green_button
from feeder_pipeline.ingest.containers.nem12 import Nem12Table, nem12_delimiter
from feeder_pipeline.ingest.containers.parquet import ParquetTable
from feeder_pipeline.ingest.containers.workbook import sheets_as_csv, zipped_workbook_kind
from feeder_pipeline.ingest.tables.limits import MAX_NESTING
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import HeaderFinder, Table

_OTHER_ARCHIVES = {
    "7z": rb"7z\xbc\xaf",
    "rar": rb"Rar!\x1a",
    "bzip2": rb"BZh\d1AY",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "tar": rb"(?s).{257}ustar[\0 ][0 ]",
}


def open_tables(
    source: Source, finder_for: Callable[[Source], HeaderFinder], *, pad_short_rows: bool = False
) -> Iterator[Table]:
    """At least one table, each good until the next is asked for.

    What an archive holds besides data is in the remarks of the table that follows.
    """
    opener = _Opener(finder_for, pad_short_rows, Allowance(source))
    for table in opener.tables(source, depth=0):
        table.remarks += opener.skipped
        opener.skipped.clear()
        yield table


@dataclass
class _Opener:
    finder_for: Callable[[Source], HeaderFinder]
    pad_short_rows: bool
    allowance: Allowance
    skipped: list[str] = field(default_factory=list)

    def tables(self, source: Source, depth: int) -> Iterator[Table]:
        if depth > MAX_NESTING:
            raise source.refusal(f"archives are nested over {MAX_NESTING} deep. Unpack the outer ones.")
        with source.open() as stream:
            head = stream.read(512)
        for kind, start in _OTHER_ARCHIVES.items():
            if re.match(start, head):
                raise source.refusal(f"{kind} archives are not read. Unpack it, or pack its files as zip.")
        container = next((opens for start, opens in CONTAINERS.items() if head.startswith(start)), None)
        if container:
            with seekable(source) as whole:
                yield from container(self, whole, depth)
        elif b"<" in head[:64] and is_green_button(source):
            yield GreenButtonTable(source)
        elif delimiter := nem12_delimiter(source):
            yield Nem12Table(source, delimiter)
        else:
            yield DelimitedTable(source, self.finder_for(source), pad_short_rows=self.pad_short_rows)

    def parquet(self, source: Source, depth: int) -> Iterator[Table]:
        table = ParquetTable(source)
        self.allowance.spend(table.unpacked_bytes)
        yield table

    def gzip(self, source: Source, depth: int) -> Iterator[Table]:
        with gunzipped(source, self.allowance) as inner:
            yield from self.tables(inner, depth + 1)

    def zip(self, source: Source, depth: int) -> Iterator[Table]:
        with open_zip(source, self.allowance) as archive:
            if kind := zipped_workbook_kind(source, archive.namelist()):
                yield from self._sheets(source, kind, sum(entry.file_size for entry in archive.infolist()))
                return
            members, skipped = zip_members(source, archive)
            if not members:
                raise source.refusal("the archive holds no data file. Export it again, or remove it.")
            self.skipped += skipped
            for member in members:
                yield from self.tables(member, depth + 1)

    def xls(self, source: Source, depth: int) -> Iterator[Table]:
        with source.open() as stream:
            size = stream.seek(0, 2)
        yield from self._sheets(source, "xls", size)

    def _sheets(self, source: Source, kind: str, unpacked_bytes: int) -> Iterator[Table]:
        with sheets_as_csv(source, kind, unpacked_bytes) as sheets:
            for sheet in sheets:
                yield DelimitedTable(sheet, self.finder_for(sheet), is_sheet=True)


# Anything else is tried as text.
CONTAINERS: dict[bytes, Callable[[_Opener, Source, int], Iterator[Table]]] = {
    b"PAR1": _Opener.parquet,
    b"\x1f\x8b": _Opener.gzip,
    b"PK\x03\x04": _Opener.zip,
    b"PK\x05\x06": _Opener.zip,
    b"\xd0\xcf\x11\xe0": _Opener.xls,
}
