"""Reads one table through its layout."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.ingest.batch import Batch
from feeder_pipeline.ingest.layouts import Layout
from feeder_pipeline.ingest.layouts.assembly import Assembler
from feeder_pipeline.ingest.layouts.clock_signs import repeated_hour
from feeder_pipeline.ingest.layouts.directed import with_directions
from feeder_pipeline.ingest.layouts.mixups import MixupWatch
from feeder_pipeline.ingest.layouts.parts import sum_parts
from feeder_pipeline.ingest.meaning import words as w
from feeder_pipeline.ingest.tables.missing_setting import missing_setting
from feeder_pipeline.ingest.tables.numbers import find_decimal_mark
from feeder_pipeline.ingest.times.intervals import as_power_at_starts
from feeder_pipeline.ingest.times.stamps import NO_TIME, Stamps

MAX_INTERVAL_READINGS = 10_000_000


def read_table(layout: Layout) -> Iterator[Batch]:
    energy: dict[str, set[str]] = defaultdict(set)
    labels = [(feed, label) for feed in layout.feeds for label in feed.parts.values()]
    in_power = {feed.channel for feed, label in labels if not (label.unit and label.unit.is_energy)}
    for feed, label in labels:
        if label.unit and label.unit.is_energy:
            energy[feed.channel].add(feed.feeder if feed.channel in in_power else "")
    has_parts = layout.has_parts_in_rows or layout.columns.direction is not None
    if not (energy or layout.marks_end or has_parts):
        yield from _assembled(layout)
        return
    batches = _held(layout)
    if layout.marks_end and (trouble := _trouble(batches)):
        # At a clock change, some meters write an interval's end by the old clock: 02:00 where 03:00 is meant.
        batches = min((trouble, 0, batches), (_trouble(other := _held(layout, by_old_clock=True)), 1, other))[
            2
        ]
    readings = sum_parts(pa.concat_tables([batch.readings for batch in batches], promote_options="default"))
    if energy or layout.marks_end:
        readings = as_power_at_starts(
            layout.source,
            readings,
            energy,
            marks_end=layout.marks_end,
            counts_at_end=layout.marks_end or layout.columns.time.gives_starts,
            is_net=has_parts or any(label.words & (w.EXPORT | {"net"}) for _, label in labels),
        )
    set_aside = pa.concat_tables([batch.set_aside for batch in batches])
    yield replace(
        batches[-1], readings=readings, rows_read=sum(b.rows_read for b in batches), set_aside=set_aside
    )


def _assembled(layout: Layout, *, by_old_clock: bool = False) -> Iterator[Batch]:
    table = layout.table
    decimal = find_decimal_mark(table, layout.value_columns)
    assembler, watch = Assembler(table, layout.columns.time.timezone), MixupWatch(layout)
    for chunk in table.chunks(numeric=layout.value_columns, decimal=decimal):
        cells = layout.read(chunk, decimal)
        if layout.columns.direction is not None:
            cells = with_directions(cells, chunk, layout.columns.direction)
        watch.observe(chunk, cells)
        if layout.columns.time.timezone is None and (hour := repeated_hour(cells)):
            problem = (
                f"the hour from {hour} comes twice, as when clocks go back. Give the file's own time zone."
            )
            raise missing_setting(table.source, problem, 'timezone = "Europe/Berlin"')
        if by_old_clock:
            micros = cells.stamps.micros
            cells = replace(cells, stamps=Stamps(micros - (micros != NO_TIME), cells.stamps.is_local))
        yield assembler.add(chunk, cells)
    watch.check()
    yield assembler.finish()


def _held(layout: Layout, *, by_old_clock: bool = False) -> list[Batch]:
    """The whole table, since an interval's length and a register's last count may lie anywhere in it."""
    batches, count = [], 0
    for batch in _assembled(layout, by_old_clock=by_old_clock):
        if (count := count + batch.readings.num_rows) > MAX_INTERVAL_READINGS:
            raise layout.source.refusal(
                f"it has over {MAX_INTERVAL_READINGS:,} interval readings. Split the file."
            )
        stamps = pc.add(batch.readings["timestamp"], pa.scalar(int(by_old_clock), pa.duration("us")))
        batches.append(replace(batch, readings=batch.readings.set_column(1, "timestamp", stamps)))
    return batches


def _trouble(batches: list[Batch]) -> int:
    """Rows set aside, and readings that share their instant with another."""
    keys = pa.concat_tables([batch.readings.select(["feeder_id", "timestamp"]) for batch in batches])
    distinct = keys.group_by(keys.column_names).aggregate([]).num_rows
    return keys.num_rows - distinct + sum(batch.set_aside.num_rows for batch in batches)
