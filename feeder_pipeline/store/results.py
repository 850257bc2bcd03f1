"""Reading and replacing what the stages wrote, and the ledger of partitions that says what that is."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.store.codec import TIMESTAMP
from feeder_pipeline.store.database import Database
from feeder_pipeline.store.result_tables import RELAY_FILES, SET_ASIDE_FEEDERS, SET_ASIDE_ROWS
from feeder_pipeline.store.schema import TABLES
from feeder_pipeline.store.series_tables import READINGS
from feeder_pipeline.store.table import Grain, Table

# The ledger's "month" for results that cover a feeder's whole history, and its "feeder" for the whole study.
ALL_MONTHS = ""
ALL_FEEDERS = 0

_DERIVED = [table for table in TABLES.values() if table not in (READINGS, RELAY_FILES, SET_ASIDE_ROWS)]


@dataclass(frozen=True)
class Partition:
    """A line of the ledger. `start` and `stop` are microseconds, and enclose all its rows."""

    month: str
    fingerprint: str
    start: int = 0
    stop: int = 0
    counts: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Replacement:
    """New rows for some partitions of one feeder."""

    feeder_no: int
    partitions: Sequence[Partition]
    rows: Mapping[Table, pa.Table]
    details: Mapping[str, Any] = field(default_factory=dict)

    def trimmed(self) -> "Replacement":
        """Without the rows that lie outside its partitions."""
        rows = {table: self._within(table, rows) for table, rows in self.rows.items()}
        return Replacement(self.feeder_no, self.partitions, rows, self.details)

    def spans(self) -> list[tuple[int, int]]:
        """The partitions' times, with neighbouring months joined."""
        spans: list[tuple[int, int]] = []
        for partition in self.partitions:
            joins = spans and spans[-1][1] == partition.start
            spans.append((spans.pop()[0] if joins else partition.start, partition.stop))
        return spans

    def _within(self, table: Table, rows: pa.Table) -> pa.Table:
        if rows.num_rows and table.grain is Grain.MONTH:
            return rows.filter(pc.is_in(rows["month"], pa.array([part.month for part in self.partitions])))
        if rows.num_rows and table.grain is Grain.SAMPLES:
            micros = rows["timestamp"].cast(pa.int64()).to_numpy()
            inside = np.logical_or.reduce(
                [(micros >= start) & (micros < stop) for start, stop in self.spans()]
            )
            return rows if inside.all() else rows.filter(inside)
        return rows


def replace(
    database: Database,
    asset: str,
    replacements: Sequence[Replacement],
    *,
    written_by: str,
    also_empty: Sequence[Table] = (),
) -> None:
    """Swap the rows and their ledger lines in one transaction.

    The same partitions of the tables in `also_empty` are emptied.
    """
    if not replacements:
        return
    tables = [*dict.fromkeys(table for new in replacements for table in new.rows)]
    with database.transaction():
        for table in [*tables, *also_empty]:
            _delete_rows(database, table, replacements)
        for table in tables:
            parts = [_numbered(table, new) for new in replacements if new.rows[table].num_rows]
            if parts:
                database.insert(table.name, pa.concat_tables(parts, promote_options="permissive"))
        assets = [asset, *(table.name for table in also_empty)]
        _delete_months(database, "partitions", replacements, "AND list_contains(?, asset)", [assets])
        database.insert("partitions", _ledger_rows(asset, replacements, written_by))
        database.execute(
            "DELETE FROM internal.set_aside_feeders WHERE asset = ? AND list_contains(?, feeder_no)",
            [asset, [new.feeder_no for new in replacements]],
        )


def _numbered(table: Table, new: Replacement) -> pa.Table:
    rows = new.rows[table].select([name for name in new.rows[table].column_names if name in table.columns])
    if table.by_feeder:
        return rows.append_column("feeder_no", pa.array(np.full(rows.num_rows, new.feeder_no, np.int32)))
    return rows


def _delete_rows(database: Database, table: Table, replacements: Sequence[Replacement]) -> None:
    if table.grain is Grain.STUDY:
        database.execute(f"DELETE FROM internal.{table.name}")
    elif table.grain is Grain.MONTH:
        _delete_months(database, table.name, replacements)
    else:
        feeders_by_span = defaultdict(list)
        for new in replacements:
            for span in new.spans() if table.grain is Grain.SAMPLES else [()]:
                feeders_by_span[span].append(new.feeder_no)
        during = "AND timestamp >= make_timestamptz(?::BIGINT) AND timestamp < make_timestamptz(?::BIGINT)"
        for span, feeders in feeders_by_span.items():
            # The range lets DuckDB skip blocks, which the list does not.
            database.execute(
                f"DELETE FROM internal.{table.name} "
                f"WHERE feeder_no BETWEEN ? AND ? AND list_contains(?, feeder_no) {during if span else ''}",
                [min(feeders), max(feeders), feeders, *span],
            )


def _delete_months(
    database: Database,
    table: str,
    replacements: Sequence[Replacement],
    also: str = "",
    values: Sequence[Any] = (),
) -> None:
    keys = [f"{new.feeder_no} {part.month}" for new in replacements for part in new.partitions]
    database.execute(
        f"DELETE FROM internal.{table} WHERE feeder_no || ' ' || month IN (SELECT unnest(?)) {also}",
        [keys, *values],
    )


def _ledger_rows(asset: str, replacements: Sequence[Replacement], written_by: str) -> pa.Table:
    lines = [(new, part) for new in replacements for part in new.partitions]
    return pa.table(
        {
            "asset": [asset] * len(lines),
            "feeder_no": [new.feeder_no for new, _ in lines],
            "month": [part.month for _, part in lines],
            "start": pa.array([part.start for _, part in lines], TIMESTAMP),
            "stop": pa.array([part.stop for _, part in lines], TIMESTAMP),
            "fingerprint": [part.fingerprint for _, part in lines],
            "written_by": [written_by] * len(lines),
            "counts": [json.dumps(part.counts) for _, part in lines],
            "details": [json.dumps(new.details) for new, _ in lines],
        }
    )


def read_ledger(database: Database, asset: str) -> dict[tuple[int, str], tuple[str, str]]:
    """By feeder number and month: the fingerprint, and what wrote it."""
    lines = database.execute(
        "SELECT feeder_no, month, fingerprint, written_by FROM internal.partitions WHERE asset = ?", [asset]
    )
    return {(feeder_no, month): (fingerprint, by) for feeder_no, month, fingerprint, by in lines}


def read_counts(
    database: Database, asset: str, keys: Iterable[tuple[int, str]] | None = None
) -> Counter[str]:
    """What a stage did, summed over the given partitions or over all."""
    wanted, total = None if keys is None else set(keys), Counter[str]()
    query = "SELECT feeder_no, month, counts FROM internal.partitions WHERE asset = ?"
    for feeder_no, month, counts in database.execute(query, [asset]):
        if wanted is None or (feeder_no, month) in wanted:
            total.update(json.loads(counts))
    return total


def read_details(database: Database, asset: str) -> dict[int, dict[str, Any]]:
    """By feeder number, what the stage noted along with the feeder's latest month."""
    query = "SELECT feeder_no, arg_max(details, month) FROM internal.partitions WHERE asset = ? GROUP BY ALL"
    return {feeder_no: json.loads(details) for feeder_no, details in database.execute(query, [asset])}


def read_view(database: Database, table: Table, **equal: Any) -> pa.Table:
    """What users see of a table, in a fixed order, optionally where columns equal values."""
    conditions = " AND ".join(["true", *(f'"{name}" = ?' for name in equal)])
    return database.arrow(f"FROM main.{table.name} WHERE {conditions} ORDER BY ALL", list(equal.values()))


def set_feeder_aside(database: Database, feeder_no: int, asset: str, cause: str) -> None:
    with database.transaction():
        database.execute("DELETE FROM internal.set_aside_feeders WHERE feeder_no = ?", [feeder_no])
        database.insert(
            SET_ASIDE_FEEDERS.name, pa.table({"feeder_no": [feeder_no], "asset": [asset], "cause": [cause]})
        )


def discard_all(database: Database) -> None:
    """Remove everything that was computed from the readings. The caller holds a transaction."""
    for name in ["partitions", *(table.name for table in _DERIVED)]:
        database.execute(f"DELETE FROM internal.{name}")


def discard_outside(database: Database, feeder_nos: Sequence[int], months: Sequence[str]) -> bool:
    """Remove the results of feeders and months that the study no longer has, and say whether there were any.

    The caller holds a transaction.
    """
    gone = database.execute(
        """SELECT DISTINCT feeder_no, month, epoch_us(start), epoch_us(stop) FROM internal.partitions
           WHERE NOT (list_contains(?::INTEGER[], feeder_no) AND list_contains(?::VARCHAR[], month))""",
        [[ALL_FEEDERS, *feeder_nos], [ALL_MONTHS, *months]],
    )
    parts = [Replacement(no, [Partition(month, "", start, stop)], {}) for no, month, start, stop in gone]
    for table in _DERIVED if parts else []:
        if table.grain is Grain.FEEDER:
            _delete_rows(database, table, [part for part in parts if part.feeder_no not in feeder_nos])
        elif table.by_feeder:
            _delete_rows(database, table, parts)
    if parts:
        _delete_months(database, "partitions", parts)
    if any(part.feeder_no not in feeder_nos for part in parts):
        # What was made of the whole study, such as the benchmark, drew on the feeders that are gone.
        for table in (table for table in _DERIVED if table.grain is Grain.STUDY):
            _delete_rows(database, table, [])
        database.execute("DELETE FROM internal.partitions WHERE feeder_no = ?", [ALL_FEEDERS])
    database.execute(
        "DELETE FROM internal.set_aside_feeders WHERE NOT list_contains(?::INTEGER[], feeder_no)",
        [feeder_nos],
    )
    return bool(parts)


def read_fact(database: Database, name: str) -> Any:
    found = database.execute("SELECT value FROM internal.facts WHERE name = ?", [name])
    return json.loads(found[0][0]) if found else None


def write_fact(database: Database, name: str, value: Any) -> None:
    database.execute("DELETE FROM internal.facts WHERE name = ?", [name])
    database.execute("INSERT INTO internal.facts VALUES (?, ?)", [name, json.dumps(value)])
