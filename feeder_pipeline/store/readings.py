"""The readings of each relay file, and a summary of them by day that tells what changed."""

from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Ints
from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.batch import Batch
from feeder_pipeline.store.clusters import Cluster, clusters_of
from feeder_pipeline.store.codec import micros_of, readings_of
from feeder_pipeline.store.database import Database
from feeder_pipeline.store.read_ahead import ReadAhead
from feeder_pipeline.store.result_tables import RELAY_FILES
from feeder_pipeline.study.channels import CHANNELS, channel_bit
from feeder_pipeline.study.grid import from_micros
from feeder_pipeline.study.series import Readings

MAX_FEEDERS = 50_000
_SAMPLED_FEEDERS = 32
_LISTS = ("remarks", "settles")
# Of overlapping files, the one that reaches furthest is taken as the newer export. A row dated 2099 does not count.
_PRECEDENCE = """
    SELECT file_no, max(last_micros) AS precedence FROM (
        FROM internal.reading_days QUALIFY day < quantile_disc(day, 0.5) OVER (PARTITION BY file_no) + 20 * 366
    ) GROUP BY file_no
"""


@dataclass(frozen=True)
class FileRecord:
    """A row of `relay_files`."""

    file_no: int
    file: str
    status: str = "read"
    problem: str | None = None
    rows_in_file: int = 0
    rows_read: int = 0
    rows_set_aside: int = 0
    rows_duplicated: int = 0
    rows_in_conflict: int = 0
    remarks: tuple[str, ...] = ()
    settles: tuple[str, ...] = ()
    version: str = ""


def read_files(database: Database) -> dict[str, FileRecord]:
    rows = database.arrow("FROM internal.relay_files ORDER BY file").to_pylist()
    return {row["file"]: FileRecord(**row | {key: tuple(row[key]) for key in _LISTS}) for row in rows}


def total_account(files: Collection[FileRecord]) -> dict[str, int]:
    """Each count of rows, summed over the files."""
    counts = [name for name in RELAY_FILES.columns if name.startswith("rows_")]
    return {name: sum(getattr(file, name) for file in files) for name in counts}


def store_file(database: Database, record: FileRecord, batches: Iterable[Batch]) -> None:
    """Replace a file's readings. If reading fails halfway, those of its earlier version stay."""
    with database.transaction():
        _delete_file(database, record)
        numbers = feeder_numbers(database)
        for cluster in clusters_of(batches, numbers):
            _insert_cluster(database, record, cluster)
            if len(numbers) > MAX_FEEDERS:
                _check_feeder_count(database, record, cluster)
            record = replace(
                record,
                rows_in_file=record.rows_in_file + cluster.rows_read + cluster.set_aside.num_rows,
                rows_read=record.rows_read + cluster.rows_read,
                rows_set_aside=record.rows_set_aside + cluster.set_aside.num_rows,
                remarks=tuple(dict.fromkeys(record.remarks + cluster.remarks)),
                settles=tuple(dict.fromkeys(record.settles + cluster.settles)),
            )
        _note_changed_days(database, record)
        _write_record(database, record)


def note_file(database: Database, record: FileRecord) -> None:
    """Change what is said about a file, and leave its readings."""
    with database.transaction():
        _write_record(database, record)


def remove_file(database: Database, record: FileRecord) -> None:
    with database.transaction():
        _delete_file(database, record)


def _write_record(database: Database, record: FileRecord) -> None:
    database.execute("DELETE FROM internal.relay_files WHERE file_no = ?", [record.file_no])
    row = asdict(record) | {key: list(getattr(record, key)) for key in _LISTS}
    database.execute(
        f"INSERT INTO internal.relay_files VALUES ({', '.join('?' * len(row))})",
        [row[name] for name in RELAY_FILES.columns],
    )


def _delete_file(database: Database, record: FileRecord) -> None:
    _note_changed_days(database, record)
    for table in ("readings", "reading_days", "spare_readings", "relay_files"):
        database.execute(f"DELETE FROM internal.{table} WHERE file_no = ?", [record.file_no])
    database.execute("DELETE FROM internal.set_aside_rows WHERE file = ?", [record.file])


def _note_changed_days(database: Database, record: FileRecord) -> None:
    database.execute(
        "INSERT INTO internal.unsettled_days SELECT feeder_no, day FROM internal.reading_days WHERE file_no = ?",
        [record.file_no],
    )


def _insert_cluster(database: Database, record: FileRecord, cluster: Cluster) -> None:
    part = {"part": cluster.part} if cluster.part else {}
    database.insert("set_aside_rows", cluster.set_aside, file=record.file, **part)
    database.insert("feeders", cluster.new_feeders)
    database.insert("readings", cluster.readings, file_no=record.file_no, **part)
    database.insert("reading_days", cluster.days, file_no=record.file_no)


def _check_feeder_count(database: Database, record: FileRecord, cluster: Cluster) -> None:
    [(count,)] = database.execute("SELECT count(DISTINCT feeder_no) FROM internal.reading_days")
    if count > MAX_FEEDERS:
        examples = "".join(
            f", such as {name[:40]!r}" for name in cluster.new_feeders["feeder_id"][-1:].to_pylist()
        )
        raise UnreadableFile(
            f"relays/{record.file}: it takes the study past the limit of {MAX_FEEDERS:,} feeders{examples}. "
            "Check which column names the feeder, or split the study."
        )


def feeder_numbers(database: Database) -> dict[str, int]:
    """Every feeder that a file has ever named. Numbers start at 1 and are never reused."""
    return dict(database.execute("SELECT feeder_id, feeder_no FROM internal.feeders"))


def read_days(database: Database) -> pa.Table:
    """A row for each feeder and UTC day with readings. Its `digest` changes whenever they do."""
    return database.arrow(f"""
        SELECT feeder_no, day, sum(row_count)::BIGINT AS row_count, bit_or(channels) AS channels,
               (sum(digest::HUGEINT * (2 * standing - 1)) % {2**64})::UBIGINT AS digest,
               min(first_micros) AS first_micros, max(last_micros) AS last_micros,
               max(hold_seconds) AS hold_seconds
        FROM (
            SELECT *, dense_rank() OVER (PARTITION BY feeder_no, day ORDER BY precedence) AS standing
            FROM internal.reading_days JOIN ({_PRECEDENCE}) USING (file_no)
        ) GROUP BY feeder_no, day ORDER BY feeder_no, day
    """)


def count_rows(database: Database, start: int, stop: int) -> int:
    """The stored rows from one instant until just before another, in microseconds."""
    query = "SELECT count(*) FROM internal.readings WHERE timestamp >= ? AND timestamp < ?"
    [(count,)] = database.execute(query, [from_micros(start), from_micros(stop)])
    return int(count)


def read_implied_settings(database: Database) -> dict[int, list[str]]:
    """By feeder number, the settings that its files imply."""
    return dict(
        database.execute("""
        SELECT feeder_no, list_distinct(flatten(list(settles)))
        FROM (SELECT DISTINCT feeder_no, file_no FROM internal.reading_days) JOIN internal.relay_files USING (file_no)
        WHERE len(settles) > 0 GROUP BY feeder_no
    """)
    )


def sample_stamps(database: Database) -> list[Ints]:
    """The reading times of some feeders: of one channel each, since a relay may stamp each phase apart.

    Values that were stored on change have no interval, and are left out.
    """
    feeders = database.execute("""
        SELECT feeder_no, bit_or(channels) AS bits FROM internal.reading_days JOIN internal.feeders USING (feeder_no)
        WHERE hold_seconds = 0 GROUP BY ALL HAVING bits > 0 ORDER BY min(feeder_id)
    """)
    stamps = []
    for feeder_no, bits in feeders[:: len(feeders) // _SAMPLED_FEEDERS + 1]:
        channel = next(channel for channel in CHANNELS if bits & channel_bit(channel))
        query = f"""SELECT timestamp FROM internal.readings
                    WHERE feeder_no = ? AND {channel} IS NOT NULL AND hold_seconds IS NULL"""
        stamps.append(micros_of(database.arrow(query, [feeder_no])["timestamp"]))
    return stamps


def read_precedence(database: Database) -> Ints:
    """By file number, how it ranks when files disagree."""
    ranks = dict(database.execute(_PRECEDENCE))
    return np.array([ranks.get(file_no, 0) for file_no in range(max(ranks, default=0) + 1)], np.int64)


def read_readings(
    reader: ReadAhead, feeder_no: int, channels: tuple[str, ...], last_micros: int, since: int | None = None
) -> tuple[Readings, Ints]:
    """A feeder's readings in time order, duplicates included, and the file number of each."""
    span = None if since is None else (since, last_micros + 1)
    rows = reader.rows(
        "readings", ["timestamp", "file_no", "bad_status", "hold_seconds", *channels], feeder_no, span
    )
    micros = micros_of(rows["timestamp"])
    if (np.diff(micros) < 0).any():
        rows = rows.take(np.argsort(micros, kind="stable"))
    return readings_of(rows, channels, last_micros), rows["file_no"].to_numpy()
