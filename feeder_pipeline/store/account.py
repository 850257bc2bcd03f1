"""The account of each file: its rows are read, set aside or duplicated.

Storing or removing a file notes its feeder-days in `unsettled_days`. Only those are looked at here.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Ints
from feeder_pipeline.methods.duplicates import merge_duplicates
from feeder_pipeline.store.codec import micros_of, values_of
from feeder_pipeline.store.database import Database
from feeder_pipeline.store.readings import read_precedence
from feeder_pipeline.study.channels import CHANNELS
from feeder_pipeline.study.grid import DAY_MICROS
from feeder_pipeline.study.series import Readings

STRAY_DATE = "the date is years from all other readings"
ROWS_PER_PASS = 500_000
_DAY = f"floor(epoch_us(timestamp) / {DAY_MICROS})::INTEGER"
_ON_CHANGED_DAYS = "SEMI JOIN internal.unsettled_days USING (feeder_no, day)"
# A day can hold duplicates if one cluster repeats a channel, or if two overlap in both time and channels.
_SUSPECT_DAYS = f"""
    SELECT feeder_no, day, sum(row_count)::BIGINT AS row_count FROM (
        SELECT *, first_micros <= max(last_micros) OVER (
            PARTITION BY feeder_no, day ORDER BY first_micros ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
        ) AS overlapping
        FROM internal.reading_days {_ON_CHANGED_DAYS}
    ) GROUP BY ALL HAVING bool_or(repeats) OR (bool_or(overlapping) AND sum(cells) != bit_or(cells))
    ORDER BY feeder_no, day
"""


def update_account(database: Database, first_day: int, last_day: int) -> None:
    """Bring `relay_files` up to date. Readings outside these days are strays. The caller holds a transaction."""
    spare = f"SELECT DISTINCT file_no FROM internal.spare_readings {_ON_CHANGED_DAYS}"
    files = set(database.execute(spare))
    database.execute(
        """DELETE FROM internal.spare_readings spare USING internal.unsettled_days changed
           WHERE spare.feeder_no = changed.feeder_no AND spare.day = changed.day"""
    )
    precedence = read_precedence(database)
    for days in _suspect_days(database):
        database.insert("spare_readings", _spare_readings(database, days, precedence))
    files |= set(database.execute(spare)) | _list_strays(database, first_day, last_day)
    for (file_no,) in sorted(files):
        _recount(database, file_no)
    database.execute("DELETE FROM internal.unsettled_days")


def _suspect_days(database: Database) -> Iterator[pa.Table]:
    days = database.arrow(_SUSPECT_DAYS)
    passes = np.cumsum(days["row_count"].to_numpy()) // ROWS_PER_PASS
    for start, length in zip(*np.unique(passes, return_index=True, return_counts=True)[1:], strict=True):
        yield days.slice(start, length)


def _spare_readings(database: Database, days: pa.Table, precedence: Ints) -> pa.Table:
    """The readings of these feeder-days that add nothing, or that lose a conflict."""
    feeders, day = days["feeder_no"].to_numpy(), days["day"].to_numpy().astype(np.int64)
    ranges = [feeders.min(), feeders.max(), day.min() * DAY_MICROS, (day.max() + 1) * DAY_MICROS]
    with database.session() as connection:
        connection.register("suspect", days)
        # The ranges let DuckDB skip blocks.
        rows = database.arrow(
            f"""SELECT rows.* FROM (
                    SELECT *, {_DAY} AS day FROM internal.readings WHERE feeder_no BETWEEN ? AND ?
                    AND timestamp >= make_timestamptz(?::BIGINT) AND timestamp < make_timestamptz(?::BIGINT)
                ) rows SEMI JOIN suspect USING (feeder_no, day)
                JOIN (SELECT file_no, rank() OVER (ORDER BY file) AS place FROM internal.relay_files) USING (file_no)
                ORDER BY feeder_no, timestamp, place, part, line""",
            list(map(int, ranges)),
        )
        connection.unregister("suspect")
    keys = np.array([rows["feeder_no"].to_numpy(), micros_of(rows["timestamp"])])
    # Numbering the instants lets the readings of many feeders be merged at once.
    instants = np.cumsum(np.diff(keys, prepend=0).any(axis=0), dtype=np.int64)
    offered = Readings(instants, CHANNELS, values_of(rows, CHANNELS), rows["bad_status"].to_numpy())
    _, duplicated, lost = merge_duplicates(offered, precedence[rows["file_no"].to_numpy()])
    rows = rows.select(["file_no", "part", "line", "feeder_no", "day"])
    rows = rows.append_column("duplicated", pa.array(duplicated)).append_column("lost", pa.array(lost))
    return rows.filter(duplicated | lost)


def _list_strays(database: Database, first_day: int, last_day: int) -> set[tuple[int]]:
    """Set aside the rows outside these days, in place of the earlier list. Returns the files on either list."""
    earlier = database.execute(
        "SELECT DISTINCT file_no FROM internal.set_aside_rows JOIN internal.relay_files USING (file) WHERE cause = ?",
        [STRAY_DATE],
    )
    database.execute("DELETE FROM internal.set_aside_rows WHERE cause = ?", [STRAY_DATE])
    outside = "SELECT DISTINCT file_no FROM internal.reading_days WHERE day NOT BETWEEN ? AND ?"
    files = {*earlier, *database.execute(outside, [first_day, last_day])}
    if files:
        database.execute(
            """INSERT INTO internal.set_aside_rows (file, part, line, cause, text)
               SELECT file, part, line, ?, min(feeder_id) || ' at ' || min(timestamp)::VARCHAR FROM (
                   FROM internal.readings WHERE timestamp < make_timestamptz(?::BIGINT)
                   UNION ALL FROM internal.readings WHERE timestamp >= make_timestamptz(?::BIGINT)
               ) JOIN internal.relay_files USING (file_no) JOIN internal.feeders USING (feeder_no)
               GROUP BY file, part, line""",
            [STRAY_DATE, first_day * DAY_MICROS, (last_day + 1) * DAY_MICROS],
        )
    return files


def _recount(database: Database, file_no: int) -> None:
    """A row is duplicated if all its readings are. One that is set aside as a stray counts only as that."""
    [(file, one_reading_a_row)] = database.execute(
        """SELECT file, (SELECT sum(row_count) FROM internal.reading_days WHERE file_no = $1) = rows_in_file - (
               SELECT count(*) FROM internal.set_aside_rows aside WHERE aside.file = files.file AND cause != $2
           ) FROM internal.relay_files files WHERE file_no = $1""",
        [file_no, STRAY_DATE],
    )
    same_row = "spare.line = other.line AND spare.part IS NOT DISTINCT FROM other.part"
    sizes = f"""SELECT part, line, count(*) AS readings FROM internal.readings other
                SEMI JOIN spare ON {same_row} WHERE file_no = $1 GROUP BY ALL"""
    database.execute(
        f"""UPDATE internal.relay_files SET rows_read = rows_in_file - aside - duplicates,
                rows_set_aside = aside, rows_duplicated = duplicates, rows_in_conflict = conflicts
            FROM (
                WITH listed AS (FROM internal.set_aside_rows WHERE file = $2), spare AS (
                    SELECT part, line, count_if(duplicated) AS duplicated, bool_or(lost) AS lost
                    FROM internal.spare_readings spare ANTI JOIN listed other ON {same_row}
                    WHERE file_no = $1 GROUP BY ALL
                )
                SELECT (SELECT count(*) FROM listed) AS aside, count(*) FILTER (lost) AS conflicts,
                       count(*) FILTER (duplicated = {"1" if one_reading_a_row else "readings"}) AS duplicates
                FROM spare {"" if one_reading_a_row else f"JOIN ({sizes}) other ON {same_row}"}
            ) WHERE file_no = $1""",
        [file_no, file],
    )
