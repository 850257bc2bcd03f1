"""Bringing the stored readings in line with the files in relays/, and with the extracts of the databases."""

import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import count, islice

from feeder_pipeline.errors import StudyError, UnreadableFile
from feeder_pipeline.ingest.batch import Batch
from feeder_pipeline.ingest.databases.extracts import Extract, ExtractFolder
from feeder_pipeline.ingest.databases.reading import extract_signature, read_extract
from feeder_pipeline.ingest.files import RelayFile, find_files
from feeder_pipeline.ingest.read import read_file, reading_signature
from feeder_pipeline.pipeline.catalog import load_catalog
from feeder_pipeline.pipeline.period import usual_step
from feeder_pipeline.pipeline.state.fingerprints import digest
from feeder_pipeline.pipeline.workspace import Workspace, grid_basis
from feeder_pipeline.progress import report_progress
from feeder_pipeline.reporting.summary import MAX_LINES, refusal_lines
from feeder_pipeline.store import readings, results
from feeder_pipeline.store.account import update_account
from feeder_pipeline.store.readings import FileRecord

log = logging.getLogger(__name__)

GROUP_FILES, GROUP_BYTES = 16, 64 << 20


class Intake:
    """The work of the asset `relay_files`. A file is read again only if it or its settings changed."""

    name = "relay_files"

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._sources = [ExtractFolder(workspace.output, each) for each in workspace.study.settings.sources]

    def fetch(self, *, everything: bool = False) -> None:
        """Copy what is new in the databases. The results' database stays free meanwhile."""
        for folder in self._sources:
            # SQLAlchemy is slow to import, and most studies have no source.
            from feeder_pipeline.ingest.databases.fetch import fetch

            fetch(folder, self.workspace.study.folder, everything=everything)

    def listing(self) -> dict[str, str]:
        """The version of each file in the folder: for a skipped one, why it is skipped."""
        files, unread = self._find()
        return {file.name: self._version(file) for file in files} | {name: why for name, _, why in unread}

    def _find(self) -> tuple[list[RelayFile], list[tuple[str, str, str]]]:
        """The files and extracts; and the name, status and cause of each skipped file and failed source."""
        files, skipped = find_files(self.workspace.study.relays)
        unread = [(name, "skipped", why) for name, why in skipped]
        for folder in self._sources:
            files += folder.extracts()
            if problem := folder.read_state().problem:
                unread.append((folder.name, "unreadable", problem))
        return files, unread

    def is_current(self) -> bool:
        database = self.workspace.database
        with database.session():
            stored = {name: record.version for name, record in readings.read_files(database).items()}
            return (
                stored == self.listing() and results.read_fact(database, "settled") == self._period_settings()
            )

    def run(self, *, everything: bool = False) -> int:
        """Returns the number of files that were read."""
        database = self.workspace.database
        files, unread = self._find()
        with database.session():
            known = readings.read_files(database)
            results.write_fact(database, "settled", None)
        numbers = count(max((record.file_no for record in known.values()), default=0) + 1)
        for name in known.keys() - {file.name for file in files}:
            readings.remove_file(database, known[name])
        for name, status, why in unread:
            readings.note_file(database, FileRecord(next(numbers), name, status, why, version=why))
        changed = [
            file
            for file in files
            if everything or file.name not in known or known[file.name].version != self._version(file)
        ]
        records = {
            file.name: known.get(file.name) or FileRecord(next(numbers), file.name) for file in changed
        }
        done = 0
        for group in _groups(changed):
            report_progress(self.name, done, len(changed))
            self._read_group(group, records)
            done += len(group)
        self._settle_period()
        return len(changed)

    def _version(self, file: RelayFile) -> str:
        settings = self.workspace.study.settings
        signature = (
            extract_signature(file, settings)
            if isinstance(file, Extract)
            else reading_signature(file, settings)
        )
        return f"{file.size} bytes at {file.modified_ns}, {digest(signature)}"

    def _period_settings(self) -> str:
        settings = self.workspace.study.settings
        return digest(settings.timezone, settings.step, settings.start, settings.end)

    def _read_group(self, files: Sequence[RelayFile], records: Mapping[str, FileRecord]) -> None:
        """DuckDB writes a small transaction twice, so files share one unless any of them is unreadable."""
        database = self.workspace.database
        try:
            with database.transaction():
                for file, batches in self._one_ahead(files):
                    record = FileRecord(records[file.name].file_no, file.name, version=self._version(file))
                    readings.store_file(database, record, batches)
        except UnreadableFile as error:
            log.info("%s", error)
            failed = replace(
                records[file.name], status="unreadable", problem=str(error), version=record.version
            )
            readings.note_file(database, failed)
            for other in (other for other in files if other.name != file.name):
                self._read_group([other], records)

    def _one_ahead(self, files: Sequence[RelayFile]) -> Iterator[tuple[RelayFile, Iterator[Batch]]]:
        """The first batch of each file is parsed while the file before it is stored."""
        with ThreadPoolExecutor(1) as reader:
            waiting = []
            # Reading the files before one may have taken minutes.
            for file in map(_as_it_is_now, files):
                waiting.append((file, _begun(self._batches(file), reader)))
                if len(waiting) > 1:
                    yield waiting.pop(0)
            yield from waiting

    def _batches(self, file: RelayFile) -> Iterator[Batch]:
        """Half a file may well parse, or fail to for no fault of its own."""
        if isinstance(file, Extract):
            yield from read_extract(file, self.workspace.study.settings)
            return
        try:
            yield from read_file(file, self.workspace.study.settings)
        except UnreadableFile:
            _require_unchanged(file)
            raise
        _require_unchanged(file)

    def _settle_period(self) -> None:
        """Drop the results that the files no longer support."""
        database = self.workspace.database
        self.workspace.forget_catalog()
        with database.transaction():
            if self.workspace.study.settings.step is None:
                stamps = readings.sample_stamps(database)
                results.write_fact(database, "usual_step", usual_step(stamps).total_seconds())
            catalog = load_catalog(database, self.workspace.study.settings)
            basis = grid_basis(catalog.grid) if catalog else None
            if discarded := basis != results.read_fact(database, "grid_basis"):
                results.discard_all(database)
                results.write_fact(database, "grid_basis", basis)
            if catalog:
                numbers = [entry.number for entry in catalog.feeders.values()]
                discarded |= results.discard_outside(database, numbers, catalog.months)
                update_account(database, *catalog.plausible_days)
                results.write_fact(database, "settled", self._period_settings())
            if discarded:
                # They may show what is gone. An update that finds none draws them again.
                shutil.rmtree(self.workspace.plots, ignore_errors=True)
        if not catalog or not catalog.feeders:
            records = readings.read_files(database).values()
            notes = [record.problem for record in records if record.problem]
            advice = (
                " ".join(refusal_lines(records)[:MAX_LINES] or notes[:1]) or "Put files with readings there."
            )
            study = self.workspace.study
            raise StudyError(f"{study.folder if self._sources else study.relays}: no readings. {advice}")


def _groups(files: Sequence[RelayFile]) -> Iterator[list[RelayFile]]:
    group: list[RelayFile] = []
    for file in files:
        if group and (len(group) == GROUP_FILES or sum(each.size for each in (*group, file)) > GROUP_BYTES):
            yield group
            group = []
        group.append(file)
    if group:
        yield group


def _begun(batches: Iterator[Batch], reader: Executor) -> Iterator[Batch]:
    first = reader.submit(list, islice(batches, 1))

    def all_batches() -> Iterator[Batch]:
        yield from first.result()
        yield from batches

    return all_batches()


def _as_it_is_now(file: RelayFile) -> RelayFile:
    # Reading a file that has gone says so.
    with suppress(OSError):
        status = file.path.stat()
        return replace(file, size=status.st_size, modified_ns=status.st_mtime_ns)
    return file


def _require_unchanged(file: RelayFile) -> None:
    if _as_it_is_now(file) != file:
        raise UnreadableFile(
            f"relays/{file.name}: it changed while it was being read. Run again once it is completely written."
        )
