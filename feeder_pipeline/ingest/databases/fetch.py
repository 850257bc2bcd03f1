"""Brings the extracts of a source up to date, a month at a time."""

import hashlib
import logging
from contextlib import closing
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from pathlib import Path

import pyarrow as pa

from feeder_pipeline.errors import SourceError
from feeder_pipeline.ingest.databases.connection import connected, url_of
from feeder_pipeline.ingest.databases.extracts import ExtractFolder, FetchState
from feeder_pipeline.ingest.databases.remote import RemoteTable
from feeder_pipeline.study.grid import DAY
from feeder_pipeline.study.source_settings import SourceSettings

log = logging.getLogger(__name__)

SAMPLE_SPAN = timedelta(days=31)


def fetch(folder: ExtractFolder, study: Path, *, everything: bool = False) -> None:
    """A failure is noted in the folder's state, and leaves every month that was complete."""
    source, problem = folder.source, None
    if everything:
        folder.write_state(replace(folder.read_state(), newest_day=None))
    try:
        url = url_of(source, study)
        with connected(source, url) as connection:
            remote = RemoteTable(connection, source)
            # A SQLite file moves with its study.
            database = Path(url.database or "").name
            _start_over_if_changed(folder, remote, server=(url.host, url.port, database))
            _fetch_months(folder, remote)
    except SourceError as error:
        problem = str(error)
        log.info("%s", problem)
    folder.write_state(replace(folder.read_state(), problem=problem))


def fetch_sample(folder: ExtractFolder, study: Path) -> None:
    """Fill a scratch folder with one batch of the source's oldest rows."""
    source = folder.source
    with connected(source, url_of(source, study)) as connection:
        remote = RemoteTable(connection, source)
        if not (day := remote.first_day(source.since)):
            raise _nothing_since(source)
        with closing(remote.batches(day, day + min(SAMPLE_SPAN, date.max - day))) as batches:
            folder.replace_rows(
                day.isoformat()[:7],
                remote.headings,
                islice(batches, 1),
                keeps=lambda rows: pa.repeat(False, rows.num_rows),
            )


def _start_over_if_changed(folder: ExtractFolder, remote: RemoteTable, *, server: object) -> None:
    source, state = folder.source, folder.read_state()
    selection = _digest(source.table, source.query, source.since, source.order_by, remote.time_column)
    origin = _digest(server, remote.headings)
    if state.selection not in ("", selection):
        folder.remove(folder.months())
    if (state.selection, state.origin) != (selection, origin):
        folder.write_state(FetchState(selection, origin))


def _fetch_months(folder: ExtractFolder, remote: RemoteTable) -> None:
    """What lies before the first row stays as it is: a historian may purge its old readings."""
    state = folder.read_state()
    # A row dated in the future must not count as the newest, or nothing before it would be fetched again.
    horizon = datetime.now(UTC).date() + DAY
    day = remote.first_day(_start(folder, state))
    if day is None:
        if not folder.months():
            raise _nothing_since(folder.source)
        return
    fetched, is_older = set(), remote.before_first_row(day)
    while day:
        month, stop = day.isoformat()[:7], _next_month(day)
        newest = remote.last_day(day, min(stop or horizon, horizon))
        folder.replace_rows(month, remote.headings, remote.batches(day, stop), keeps=is_older)
        fetched.add(month)
        if newest:
            state = replace(state, newest_day=newest.isoformat())
            folder.write_state(state)
        day = remote.first_day(stop) if stop else None
    folder.remove(month for month in folder.months() if month > min(fetched) and month not in fetched)


def _start(folder: ExtractFolder, state: FetchState) -> date | None:
    source = folder.source
    if not state.newest_day or state.newest_day[:7] not in folder.months():
        return source.since
    newest = date.fromisoformat(state.newest_day)
    whole_days = min(-(-source.look_back // DAY), (newest - date.min).days)
    return max(newest - timedelta(days=whole_days), source.since or date.min)


def _nothing_since(source: SourceSettings) -> SourceError:
    return SourceError(f"{source.label}: it has no rows from {source.since} on. Correct since in study.toml.")


def _next_month(day: date) -> date | None:
    """None after December 9999, which databases use for "no date"."""
    year, month = divmod(day.year * 12 + day.month, 12)
    return date(year, month + 1, 1) if year <= date.max.year else None


def _digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()
