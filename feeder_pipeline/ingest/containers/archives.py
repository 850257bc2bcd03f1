"""Looks into zip and gzip files without unpacking them to disk."""

import gzip
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

from feeder_pipeline.ingest.files import cause_to_skip
from feeder_pipeline.ingest.tables.limits import MAX_MEMBERS, unpacked_limit
from feeder_pipeline.ingest.tables.source import Source, Stream, stem_of

_ENCRYPTED = 0x41
_NAME_IS_UTF8 = 0x800


class Allowance:
    """What one file may unpack to, through all its layers together."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._limit = unpacked_limit(source.path.stat().st_size)
        self._bytes = self._members = 0

    def spend(self, size: int, *, members: int = 0) -> None:
        self._bytes += size
        self._members += members
        if self._bytes > self._limit:
            problem = f"it unpacks to over {self._limit >> 20:,} MB, the limit for its size."
            raise self._source.refusal(f"{problem} If it is sound, unpack it or save it as CSV.")
        if self._members > MAX_MEMBERS:
            raise self._source.refusal(f"it holds over {MAX_MEMBERS:,} files. Unpack it, or split it.")


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with TemporaryDirectory(prefix="feeder-pipeline-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def copy_to(path: Path, source: Source) -> None:
    with source.open() as stream, path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)


@contextmanager
def seekable(source: Source) -> Iterator[Source]:
    """For formats that are read from the end: going back in packed bytes means unpacking them again."""
    if not source.unpack:
        yield source
        return
    with scratch_folder() as folder:
        copy_to(folder / "part", source)
        yield replace(source, unpack=lambda: (folder / "part").open("rb"))


@contextmanager
def gunzipped(source: Source, allowance: Allowance) -> Iterator[Source]:
    with source.open() as packed:

        def unpack() -> Stream:
            return gzip.GzipFile(fileobj=_OwnPosition(packed), mode="rb")

        inner = replace(source, unpack=unpack)
        # A gzip file does not state its size reliably, so it is measured before any of it is parsed.
        with inner.open() as stream:
            while piece := stream.read(1 << 20):
                allowance.spend(len(piece))
        yield inner


class _OwnPosition:
    """One of several readers of a stream: a table is looked through again while it is being read."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._position = 0

    def seek(self, position: int, /) -> None:
        self._position = position

    def read(self, size: int, /) -> bytes:
        self._stream.seek(self._position)
        piece = self._stream.read(size)
        self._position += len(piece)
        return piece


@contextmanager
def open_zip(source: Source, allowance: Allowance) -> Iterator[ZipFile]:
    with source.open() as stream:
        try:
            archive = ZipFile(stream)
        except (NotImplementedError, OSError, ValueError) as error:
            raise source.damaged(error) from None
        with archive:
            # No member gives more than the size that it states.
            entries = archive.infolist()
            allowance.spend(sum(entry.file_size for entry in entries), members=len(entries))
            yield archive


def zip_members(source: Source, archive: ZipFile) -> tuple[list[Source], list[str]]:
    """The data files in the order of their names, and remarks on the others."""
    members, remarks = [], []
    for entry in sorted(archive.infolist(), key=_member_name):
        path = _member_name(entry)
        *folders, name = path.split("/")
        if not name:
            continue
        causes = [cause_to_skip(folder, is_folder=True) for folder in folders if folder.strip(".")]
        if cause := next(filter(None, causes), None) or cause_to_skip(name, is_folder=False):
            remarks.append(f"{path!r} in the archive is skipped: {cause}.")
        else:
            unpack = partial(_open_member, source, archive, entry)
            members.append(source.inside(path, name=stem_of(name), unpack=unpack))
    return members, remarks


def _open_member(source: Source, archive: ZipFile, entry: ZipInfo) -> Stream:
    if entry.flag_bits & _ENCRYPTED:
        raise source.refusal("the archive has a password. Unpack it, and use the files in it instead.")
    # Python cannot unpack the other methods a piece at a time.
    if entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        raise source.refusal("the archive is packed in an unusual way. Unpack it, and use its files instead.")
    try:
        return archive.open(entry)
    except (NotImplementedError, OSError, OverflowError, ValueError) as error:
        raise source.damaged(error) from None


def _member_name(entry: ZipInfo) -> str:
    name = entry.filename
    if not entry.flag_bits & _NAME_IS_UTF8:
        # macOS writes UTF-8 without saying so, and Windows its DOS code page: 850 in western Europe and Brazil.
        try:
            name = name.encode("cp437").decode()
        except UnicodeDecodeError:
            name = name.encode("cp437").decode("cp850")
        except UnicodeEncodeError:
            pass  # The name came from the archive's own Unicode field.
    return name.replace("\\", "/")
