"""The readings of each relay file, and a summary of them by day that tells what changed."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Ints
from feeder_pipeline.ingest.batch import Batch
from feeder_pipeline.store.codec import micros_of, values_of
from feeder_pipeline.store.database import Database
from feeder_pipeline.store.result_tables import RELAY_FILES
from feeder_pipeline.study.channels import CHANNELS, channel_bit
from feeder_pipeline.study.grid import DAY_MICROS
from feeder_pipeline.study.series import Readings

STRAY_DATE = "the date is years from all other readings"
_SAMPLED_FEEDERS = 32
# Of overlapping files, the one that reaches furthest is taken as the newer export. A row dated 2099 does not count.
_PRECEDENCE = """
    SELECT file_no, max(last_micros) AS precedence FROM (
        FROM internal.reading_days QUALIFY day < quantile_disc(day, 0.5) OVER (PARTITION BY file_no) + 20 * 366
    ) GROUP BY file_no
"""
_DAY = f"floor(epoch_us(timestamp) / {DAY_MICROS})::INTEGER"


@dataclass(frozen=True)
class FileRecord:
    """A row of `relay_files`."""

    file_no: int
    file: str
    status: str = "read"
    problem: str | None = None
    rows_read: int = 0
    rows_set_aside: int = 0
    remarks: tuple[str, ...] = ()
    version: str = ""


def read_files(database: Database) -> dict[str, FileRecord]:
    rows = database.arrow("FROM internal.relay_files ORDER BY file").to_pylist()
    return {row["file"]: FileRecord(**row | {"remarks": tuple(row["remarks"])}) for row in rows}


def store_file(database: Database, record: FileRecord, batches: Iterable[Batch]) -> None:
    """Replace a file's readings. If reading fails halfway, those of its earlier version stay."""
    with database.transaction():
        _delete_file(database, record)
        numbers = feeder_numbers(database)
        for batch in batches:
            _insert_batch(database, record, batch, numbers)
            record = replace(
                record,
                rows_read=record.rows_read + batch.rows_read,
                rows_set_aside=record.rows_set_aside + batch.set_aside.num_rows,
                remarks=tuple(dict.fromkeys(record.remarks + batch.remarks)),
            )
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
    row = asdict(record) | {"remarks": list(record.remarks)}
    database.execute(
        f"INSERT INTO internal.relay_files VALUES ({', '.join('?' * len(row))})",
        [row[name] for name in RELAY_FILES.columns],
    )


def _delete_file(database: Database, record: FileRecord) -> None:
    for table in ("readings", "reading_days", "relay_files"):
        database.execute(f"DELETE FROM internal.{table} WHERE file_no = ?", [record.file_no])
    database.execute("DELETE FROM internal.set_aside_rows WHERE file = ?", [record.file])


def _insert_batch(database: Database, record: FileRecord, batch: Batch, numbers: dict[str, int]) -> None:
    aside, rows = batch.set_aside, batch.readings.combine_chunks()
    database.insert("set_aside_rows", aside.append_column("file", pa.repeat(record.file, aside.num_rows)))
    if not rows.num_rows:
        return
    ids = pc.dictionary_encode(rows["feeder_id"].chunk(0))
    names = ids.dictionary.to_pylist()
    new = {name: len(numbers) + 1 + n for n, name in enumerate(sorted(set(names) - numbers.keys()))}
    database.insert("feeders", pa.table({"feeder_no": list(new.values()), "feeder_id": list(new)}))
    numbers |= new
    feeder_no = np.array([numbers[name] for name in names], np.int32)[ids.indices.to_numpy()]
    rows = rows.drop_columns("feeder_id").append_column("feeder_no", pa.array(feeder_no))
    rows = rows.append_column("file_no", pa.array(np.full(rows.num_rows, record.file_no, np.int32)))
    database.insert("readings", rows)
    present = [channel for channel in CHANNELS if channel in rows.column_names]
    channels = " + ".join(["0", *(f"{channel_bit(c)} * (count({c}) > 0)::INTEGER" for c in present)])
    hashed = ", ".join(["timestamp", "bad_status", f"'{' '.join(present)}'", *present])
    with database.session() as connection:
        connection.register("incoming", rows)
        connection.execute(f"""
            INSERT INTO internal.reading_days
            SELECT file_no, feeder_no, {_DAY}, count(*), {channels}, sum(hash({hashed})) % {2**64},
                   min(epoch_us(timestamp)), max(epoch_us(timestamp))
            FROM incoming GROUP BY 1, 2, 3
        """)
        connection.unregister("incoming")


def feeder_numbers(database: Database) -> dict[str, int]:
    """Every feeder that a file has ever named. Numbers start at 1 and are never reused."""
    return dict(database.execute("SELECT feeder_id, feeder_no FROM internal.feeders"))


def read_days(database: Database) -> pa.Table:
    """A row for each feeder and UTC day with readings. Its `digest` changes whenever they do."""
    return database.arrow(f"""
        SELECT feeder_no, day, sum(row_count)::BIGINT AS row_count, bit_or(channels) AS channels,
               (sum(digest::HUGEINT * (2 * standing - 1)) % {2**64})::UBIGINT AS digest,
               min(first_micros) AS first_micros, max(last_micros) AS last_micros
        FROM (
            SELECT *, dense_rank() OVER (PARTITION BY feeder_no, day ORDER BY precedence) AS standing
            FROM internal.reading_days JOIN ({_PRECEDENCE}) USING (file_no)
        ) GROUP BY feeder_no, day ORDER BY feeder_no, day
    """)


def sample_stamps(database: Database) -> list[Ints]:
    """The reading times of some feeders: of one channel each, since a relay may stamp each phase apart."""
    query = "SELECT feeder_no, bit_or(channels) AS bits FROM internal.reading_days JOIN internal.feeders"
    feeders = database.execute(
        f"{query} USING (feeder_no) GROUP BY ALL HAVING bits > 0 ORDER BY min(feeder_id)"
    )
    stamps = []
    for feeder_no, bits in feeders[:: len(feeders) // _SAMPLED_FEEDERS + 1]:
        channel = next(channel for channel in CHANNELS if bits & channel_bit(channel))
        query = f"SELECT timestamp FROM internal.readings WHERE feeder_no = ? AND {channel} IS NOT NULL"
        stamps.append(micros_of(database.arrow(query, [feeder_no])["timestamp"]))
    return stamps


def list_strays(database: Database, first_day: int, last_day: int) -> None:
    """List the readings outside these days as set aside, in place of the earlier list."""
    database.execute("DELETE FROM internal.set_aside_rows WHERE cause = ?", [STRAY_DATE])
    database.execute(
        """INSERT INTO internal.set_aside_rows
           SELECT file, line, ?, min(feeder_id) || ' at ' || min(timestamp)::VARCHAR
           FROM internal.readings JOIN internal.relay_files USING (file_no) JOIN internal.feeders USING (feeder_no)
           WHERE timestamp < make_timestamptz(?::BIGINT) OR timestamp >= make_timestamptz(?::BIGINT)
           GROUP BY file, line""",
        [STRAY_DATE, first_day * DAY_MICROS, (last_day + 1) * DAY_MICROS],
    )
    database.execute("""
        UPDATE internal.relay_files SET rows_read = rows_read + rows_set_aside - listed, rows_set_aside = listed
        FROM (
            SELECT file AS listed_file, count(line) AS listed
            FROM internal.relay_files LEFT JOIN internal.set_aside_rows USING (file) GROUP BY file
        ) WHERE file = listed_file AND listed != rows_set_aside
    """)


def read_precedence(database: Database) -> Ints:
    """By file number, how it ranks when files disagree."""
    ranks = dict(database.execute(_PRECEDENCE))
    return np.array([ranks.get(file_no, 0) for file_no in range(max(ranks, default=0) + 1)], np.int64)


def read_readings(database: Database, feeder_no: int, channels: tuple[str, ...]) -> tuple[Readings, Ints]:
    """All of a feeder's readings in time order, duplicates included, and the file number of each."""
    rows = database.arrow(
        f"SELECT timestamp, file_no, bad_status, {', '.join(channels)} FROM internal.readings WHERE feeder_no = ?",
        [feeder_no],
    )
    micros = micros_of(rows["timestamp"])
    if (np.diff(micros) < 0).any():
        order = np.argsort(micros, kind="stable")
        rows, micros = rows.take(order), micros[order]
    readings = Readings(micros, channels, values_of(rows, channels), rows["bad_status"].to_numpy())
    return readings, rows["file_no"].to_numpy()
