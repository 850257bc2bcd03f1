"""The last step of every layout: places rows in time, and accounts for those that give no reading."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Ints, Mask
from feeder_pipeline.ingest.batch import SET_ASIDE_SCHEMA, Batch
from feeder_pipeline.ingest.layouts.base import Cells
from feeder_pipeline.ingest.layouts.parts import PART_COLUMN
from feeder_pipeline.ingest.tables.table import SHOWN_CHARACTERS, Chunk, SetAsideRow, Table, heading_key
from feeder_pipeline.ingest.times.clock import Instants, RepeatedHours, to_instants
from feeder_pipeline.ingest.times.stamps import NO_TIME
from feeder_pipeline.study.channels import channel_bit

_TOTALS = frozenset(
    {"total", "totals", "grandtotal", "sum", "summe", "soma", "suma", "average", "min", "max"}
)
_UTC_STAMP = pa.timestamp("us", "UTC")
_READING_SCHEMA = pa.schema(
    {"feeder_id": pa.string(), "timestamp": _UTC_STAMP, "line": pa.int64(), "bad_status": pa.uint16()}
)


class Assembler:
    """Makes the batches of one table. Rows in a repeated clock hour wait for `finish`."""

    def __init__(self, table: Table, timezone: str | None) -> None:
        self._table = table
        self._timezone = timezone or "UTC"
        self._repeated_hours = RepeatedHours()
        self._waiting: list[pa.Table] = []
        self._empty = _READING_SCHEMA.empty_table()
        self._words: dict[str, None] = {}
        self._cells_seen = self._rows_read = self._values_without_time = 0
        self._first_set_aside: SetAsideRow | None = None

    def add(self, chunk: Chunk, cells: Cells) -> Batch:
        rows = np.arange(len(chunk.lines)) if cells.rows is None else cells.rows
        instants = to_instants(cells.stamps, self._timezone)
        faults = {
            "unreadable timestamp": cells.stamps.micros == NO_TIME,
            "tag not used": np.zeros(len(rows), bool) if cells.is_unused is None else cells.is_unused,
            "no feeder": pc.binary_length(cells.feeders).to_numpy() == 0,
            f"time does not exist in {self._timezone}": instants.is_skipped,
        }
        is_good = ~np.logical_or.reduce(list(faults.values()))
        readings = self._readings(cells, instants.before, chunk.lines[rows], is_good)
        serials = self._cells_seen + np.arange(len(rows))
        self._cells_seen += len(rows)
        if self._timezone != "UTC":
            series = cells.feeders if cells.series is None else cells.series
            good = Instants(instants.before[is_good], instants.after[is_good])
            self._repeated_hours.observe(series.filter(is_good), good, serials[is_good])
        is_ready = is_good & ~instants.is_repeated
        is_read, is_used = np.zeros((2, len(chunk.lines)), bool)
        is_read[rows[is_ready]] = is_used[rows[is_good]] = True
        if (waits := is_good & ~is_ready).any():
            notes = {"serial": serials[waits], "is_counted": is_read[rows[waits]]}
            self._waiting.append(
                pa.table(
                    dict(zip(readings.column_names, readings.filter(waits).columns, strict=True)) | notes
                )
            )
        if (dropped := instants.is_skipped & is_used[rows]).any():
            self._values_without_time += sum(
                int((~np.isnan(n.values[dropped])).sum()) for n in cells.channels.values()
            )
        faulty, first = np.unique(rows[~is_used[rows]], return_index=True)
        causes = np.array(list(faults))[
            np.argmax([found[~is_used[rows]][first] for found in faults.values()], axis=0)
        ]
        set_aside = [*chunk.broken, *self._set_aside(chunk, faulty, causes.tolist())]
        # A line of NEM12 comes as many rows.
        shares_lines = len(chunk.lines) > 1 and chunk.lines[0] == chunk.lines[1]
        rows_read = len(np.unique(chunk.lines[is_read])) if shares_lines else int(is_read.sum())
        return self._batch(readings if is_ready.all() else readings.filter(is_ready), rows_read, set_aside)

    def _readings(self, cells: Cells, micros: Ints, lines: Ints, is_good: Mask) -> pa.Table:
        bad_status = np.zeros(len(lines), np.uint16)
        columns = {"feeder_id": cells.feeders, "timestamp": pa.array(micros, _UTC_STAMP), "line": lines}
        values = {}
        for channel, numbers in cells.channels.items():
            bad_status[numbers.invalid] |= channel_bit(channel)
            values[channel] = pa.array(numbers.values, from_pandas=True)
            if numbers.words and len(self._words) < 5 and (numbers.invalid & is_good).any():
                self._words |= dict.fromkeys(numbers.words)
        if (settings := self._table.source.settings).stored_on_change:
            values["hold_seconds"] = np.full(len(lines), settings.max_hold.total_seconds(), np.int32)
        values |= {PART_COLUMN + channel: names for channel, names in cells.parts.items()}
        readings = pa.table(columns | {"bad_status": bad_status} | values)
        self._empty = readings.schema.empty_table()
        return readings

    def finish(self) -> Batch:
        """The rows that waited, and the remarks on the table."""
        readings, rows_read, set_aside = self._resolve() if self._waiting else (self._empty, 0, [])
        remarks = list(self._table.remarks)
        if self._repeated_hours.single_passes:
            remarks.append("A repeated clock hour is there only once, and was taken as the earlier one.")
        if self._values_without_time:
            remarks.append(
                f"{self._values_without_time:,} values at times that the clocks of {self._timezone} skip or repeat "
                "are left out. If the file keeps standard time, set its timezone."
            )
        if self._words:
            examples = ", ".join(repr(word[:30]) for word in list(self._words)[:5])
            remarks.append(f"Cells that hold text count as bad status: {examples}.")
        if not (self._rows_read or self._waiting):
            remarks.append("There are no rows below the header.")
        batch = self._batch(readings, rows_read, set_aside, tuple(remarks))
        if not self._rows_read and self._first_set_aside:
            line, cause, text = self._first_set_aside
            raise self._table.source.refusal(
                f"no row can be read ({cause}: {text[:80]!r}). "
                "Each needs a feeder, a time such as 2024-01-31 18:00, and a cell for each heading.",
                line=line,
            )
        return batch

    def _resolve(self) -> tuple[pa.Table, int, list[SetAsideRow]]:
        waiting, resolved = pa.concat_tables(self._waiting), self._repeated_hours.resolve()
        times = pa.array([resolved.get(serial) for serial in waiting["serial"].to_pylist()], _UTC_STAMP)
        read = set(waiting.filter(pc.and_not(times.is_valid(), waiting["is_counted"]))["line"].to_pylist())
        set_aside = {}
        for row in waiting.filter(times.is_null()).to_pylist():
            if row["is_counted"] or row["line"] in read:
                self._values_without_time += 1
            else:
                set_aside[row["line"]] = (
                    row["line"],
                    "repeated clock hour in unordered rows",
                    self._describe(row),
                )
        readings = waiting.drop_columns(["serial", "is_counted"]).set_column(1, "timestamp", times)
        return readings.filter(times.is_valid()), len(read), list(set_aside.values())

    def _describe(self, row: Mapping[str, Any]) -> str:
        return f"{row['feeder_id']},{row['timestamp'].astimezone(ZoneInfo(self._timezone)):%Y-%m-%d %H:%M:%S}"

    def _set_aside(self, chunk: Chunk, rows: Ints, causes: Sequence[str]) -> Iterator[SetAsideRow]:
        headings = [heading_key(re.sub(r"\s*\([^()]*\)$", "", heading)) for heading in self._table.headings]
        for line, cause, cells in zip(chunk.lines[rows].tolist(), causes, chunk.cells(rows), strict=True):
            if not "".join(cells).strip():
                continue
            if cause == "unreadable timestamp":
                cause = self._explain(cells, headings, line) or cause
            yield line, cause, ",".join(cells)[:SHOWN_CHARACTERS]

    def _explain(self, cells: Sequence[str], headings: Sequence[str], line: int) -> str | None:
        keys = [heading_key(re.sub(r"\s*\([^()]*\)$", "", cell[:SHOWN_CHARACTERS])) for cell in cells]
        if all(map(str.endswith, headings, keys)) and any(keys):
            return "repeated header"
        if len({key for key in set(keys) & set(headings) if not key.isdigit()} - {""}) > 1:
            raise self._table.source.refusal(
                "a second header names other columns. Split the file at this line.", line=line
            )
        return "totals row" if _TOTALS.intersection(keys) else None

    def _batch(
        self, readings: pa.Table, rows_read: int, set_aside: list[SetAsideRow], remarks: tuple[str, ...] = ()
    ) -> Batch:
        set_aside.sort()
        self._rows_read += rows_read
        self._first_set_aside = self._first_set_aside or next(iter(set_aside), None)
        columns = [[row[position] for row in set_aside] for position in range(len(SET_ASIDE_SCHEMA))]
        return Batch(
            readings,
            rows_read,
            pa.table(columns, schema=SET_ASIDE_SCHEMA),
            remarks,
            part=self._table.source.part,
        )
