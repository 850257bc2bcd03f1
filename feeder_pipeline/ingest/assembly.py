"""The last step of every layout: places rows in time, and accounts for those that give no reading."""

from collections.abc import Iterator, Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Mask
from feeder_pipeline.ingest.batch import SET_ASIDE_SCHEMA, Batch
from feeder_pipeline.ingest.clock import Instants, RepeatedHours, to_instants
from feeder_pipeline.ingest.numbers import Numbers
from feeder_pipeline.ingest.stamps import NO_TIME, Stamps
from feeder_pipeline.ingest.table import SHOWN_CHARACTERS, Chunk, SetAsideRow, Table, heading_key
from feeder_pipeline.study.channels import channel_bit

_UTC_STAMP = pa.timestamp("us", "UTC")
_READING_SCHEMA = pa.schema(
    {"feeder_id": pa.string(), "timestamp": _UTC_STAMP, "line": pa.int64(), "bad_status": pa.uint16()}
)


class Assembler:
    """Makes the batches of one table. Rows in a repeated clock hour wait for `finish`."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._timezone = table.source.settings.timezone or "UTC"
        self._repeated_hours = RepeatedHours()
        self._waiting: list[pa.Table] = []
        self._empty = _READING_SCHEMA.empty_table()
        self._words: dict[str, None] = {}
        self._rows_read = 0
        self._first_set_aside: SetAsideRow | None = None

    def add(self, chunk: Chunk, feeders: pa.Array, stamps: Stamps, channels: Mapping[str, Numbers]) -> Batch:
        instants = to_instants(stamps, self._timezone)
        faults = {
            "unreadable timestamp": stamps.micros == NO_TIME,
            "no feeder": pc.binary_length(feeders).to_numpy() == 0,
            f"time does not exist in {self._timezone}": instants.is_skipped,
        }
        is_good = ~np.logical_or.reduce(list(faults.values()))
        columns = {
            "feeder_id": feeders,
            "timestamp": pa.array(instants.before, _UTC_STAMP),
            "line": chunk.lines,
        }
        bad_status = np.zeros(len(feeders), np.uint16)
        for channel, numbers in channels.items():
            bad_status[numbers.invalid] |= channel_bit(channel)
        values = {
            channel: pa.array(numbers.values, from_pandas=True) for channel, numbers in channels.items()
        }
        readings = pa.table(columns | {"bad_status": bad_status} | values)
        self._empty = readings.schema.empty_table()
        for numbers in channels.values():
            if len(self._words) < 5 and (numbers.invalid & is_good).any():
                self._words |= dict.fromkeys(numbers.words)
        if self._timezone != "UTC":
            good = Instants(instants.before[is_good], instants.after[is_good])
            self._repeated_hours.observe(feeders.filter(is_good), good, chunk.lines[is_good])
        if (waits := is_good & instants.is_repeated).any():
            self._waiting.append(readings.filter(waits))
        is_ready = is_good & ~waits
        set_aside = [*chunk.broken, *self._set_aside(chunk, faults, ~is_good)]
        return self._batch(readings if is_ready.all() else readings.filter(is_ready), set_aside)

    def finish(self) -> Iterator[Batch]:
        """The rows that waited, and the remarks on the table."""
        readings = pa.concat_tables([self._empty, *self._waiting])
        resolved = self._repeated_hours.resolve()
        times = pa.array([resolved.get(line) for line in readings["line"].to_pylist()], _UTC_STAMP)
        set_aside = [
            (row["line"], "repeated clock hour in unordered rows", self._describe(row))
            for row in readings.filter(times.is_null()).to_pylist()
        ]
        remarks = list(self._table.remarks)
        if self._repeated_hours.single_passes:
            remarks.append("A repeated clock hour is there only once, and was taken as the earlier one.")
        if self._words:
            examples = ", ".join(repr(word[:30]) for word in list(self._words)[:5])
            remarks.append(f"Cells that hold text count as bad status: {examples}.")
        if not (self._rows_read or self._waiting):
            remarks.append("There are no rows below the header.")
        readings = readings.set_column(1, "timestamp", times).filter(times.is_valid())
        batch = self._batch(readings, set_aside, tuple(remarks))
        if not self._rows_read and self._first_set_aside:
            line, cause, text = self._first_set_aside
            raise self._table.source.refusal(
                f"no row can be read ({cause}: {text[:80]!r}). "
                "Each needs a feeder, a time such as 2024-01-31 18:00, and a cell for each heading.",
                line=line,
            )
        if batch.rows_read or set_aside or remarks:
            yield batch

    def _describe(self, row: Mapping[str, Any]) -> str:
        return f"{row['feeder_id']},{row['timestamp'].astimezone(ZoneInfo(self._timezone)):%Y-%m-%d %H:%M:%S}"

    def _set_aside(self, chunk: Chunk, faults: Mapping[str, Mask], is_faulty: Mask) -> Iterator[SetAsideRow]:
        rows = np.flatnonzero(is_faulty)
        headings = [heading_key(heading) for heading in self._table.headings]
        for row, cells in zip(rows.tolist(), chunk.cells(rows), strict=True):
            line = int(chunk.lines[row])
            if not "".join(cells).strip():
                continue
            cause = next(cause for cause, found in faults.items() if found[row])
            keys = [heading_key(cell) for cell in cells]
            if keys == headings:
                cause = "repeated header"
            elif len(set(keys) & set(headings) - {""}) > 1:
                problem = "a second header names other columns. Split the file at this line."
                raise self._table.source.refusal(problem, line=line)
            yield line, cause, ",".join(cells)[:SHOWN_CHARACTERS]

    def _batch(
        self, readings: pa.Table, set_aside: list[SetAsideRow], remarks: tuple[str, ...] = ()
    ) -> Batch:
        set_aside.sort()
        self._rows_read += readings.num_rows
        self._first_set_aside = self._first_set_aside or next(iter(set_aside), None)
        columns = [[row[position] for row in set_aside] for position in range(len(SET_ASIDE_SCHEMA))]
        return Batch(readings, readings.num_rows, pa.table(columns, schema=SET_ASIDE_SCHEMA), remarks)
