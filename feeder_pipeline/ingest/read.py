"""Reads a relay file. A container turns bytes into tables, and a layout turns a table into readings."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import pyarrow as pa

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.advice import with_tried_advice
from feeder_pipeline.ingest.batch import LOAD_LEFT_OUT, Batch
from feeder_pipeline.ingest.containers.opening import open_tables
from feeder_pipeline.ingest.files import RelayFile
from feeder_pipeline.ingest.layouts import LAYOUTS, Layout
from feeder_pipeline.ingest.layouts.assembly import Assembler
from feeder_pipeline.ingest.layouts.table_reading import read_table
from feeder_pipeline.ingest.meaning.columns import Columns
from feeder_pipeline.ingest.meaning.header import finder_for
from feeder_pipeline.ingest.meaning.roles import Role
from feeder_pipeline.ingest.meaning.suggestions import headings_line
from feeder_pipeline.ingest.tables.missing_setting import (
    ANY_UNIT,
    MissingSetting,
    mapping_line,
    missing_setting,
)
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import Table
from feeder_pipeline.ingest.times.spellings import is_date
from feeder_pipeline.study.file_settings import FileSettings, settings_for_file
from feeder_pipeline.study.settings import Settings

# Raise this when the same bytes would give other readings, so that stored files are read again.
READER_VERSION = 3
MAX_NAMED = 10


def read_file(
    file: RelayFile, settings: Settings, *, watch: Callable[[Layout], object] = lambda _: None
) -> Iterator[Batch]:
    """The file's readings in batches. `UnreadableFile` can come after some of them: discard those."""
    source = Source(file.path, f"relays/{file.name}", _file_settings(file, settings))
    if ANY_UNIT in str((source.settings.channel, source.settings.columns, source.settings.headings)):
        raise source.refusal(
            f"study.toml still says {ANY_UNIT}. Put the unit of the values there, such as kW."
        )
    try:
        yield from _read_source(source, watch)
    except MissingSetting as refusal:
        raise with_tried_advice(refusal, source, _read_source) from None


def _read_source(source: Source, watch: Callable[[Layout], object] = lambda _: None) -> Iterator[Batch]:
    try:
        yield from _read_tables(source, watch)
    except OSError as error:
        cause = error.strerror or str(error)[:200]
        raise source.refusal(f"cannot be read ({cause}). Close it elsewhere, or copy it again.") from error
    except (pa.ArrowException, ValueError, OverflowError) as error:
        raise source.refusal(f"the file is damaged ({str(error)[:200]}). Export it again.") from error


def reading_signature(file: RelayFile, settings: Settings) -> str:
    """Everything besides the file's bytes that its readings depend on."""
    return f"{READER_VERSION} {_file_settings(file, settings).model_dump_json(exclude_defaults=True)}"


def _file_settings(file: RelayFile, settings: Settings) -> FileSettings:
    stated = settings.timezone if "timezone" in settings.model_fields_set else None
    return settings_for_file(file.name, settings.files, timezone=stated)


def _read_tables(source: Source, watch: Callable[[Layout], object]) -> Iterator[Batch]:
    """A sheet of notes beside the readings is skipped. One that has times and is not understood refuses the file."""
    refusals: list[UnreadableFile] = []
    remarks: list[str] = []
    last = None
    for table in open_tables(source, finder_for):
        columns = Columns(table)
        if (
            columns.time.date is None
            or not any(layout.fits(columns) for layout in LAYOUTS)
            or _is_notes(columns)
        ):
            refusals.append(_without_readings(table))
            if len(refusals) <= MAX_NAMED:
                remarks += [*table.remarks, f"{table.source.part!r} is skipped: it has no times with values."]
            continue
        if columns.is_alarm_log:
            remark = (
                f"{LOAD_LEFT_OUT}nothing was read from {table.source.part or 'the file'}, which mostly holds flags "
                "of 0 and 1. If a column is a load, give it a channel in columns under [[files]]."
            )
            yield (last := replace(Assembler(table, "UTC").finish(), remarks=(remark,)))
            continue
        layout = _layout_of(columns)
        watch(layout)
        settles = _implied_settings(layout)
        for last in read_table(layout):
            yield replace(last, settles=settles)
    if last is None:
        raise refusals[0]
    if remarks:
        yield Batch(last.readings[:0], 0, last.set_aside[:0], tuple(remarks))


def _is_notes(columns: Columns) -> bool:
    """A cover sheet may hold a date or two among its text."""
    return (
        bool(columns.source.part)
        and sum(map(is_date, columns.samples[columns.time.date or 0])) < 3
        and all(
            columns.holds_text(at) or not columns.samples[at]
            for at in columns.others + columns.roles[Role.VALUE]
        )
    )


def _without_readings(table: Table) -> UnreadableFile:
    if not table.headings:
        return table.source.refusal("the file is empty. Export it again, or remove it.")
    problem = f"found the columns {', '.join(table.headings)[:160]!r}, but not both a time and a value."
    return missing_setting(
        table.source, problem, mapping_line(table.headings[0][:80], "timestamp"), line=table.header_line
    )


def _layout_of(columns: Columns) -> Layout:
    table, settings = columns.table, columns.source.settings
    if (
        table.header_line is None
        and table.headings[0] == "column 1"
        and not (settings.columns or settings.headings or settings.channel)
    ):
        problem = "there is no header, so nothing tells what is measured."
        raise missing_setting(table.source, problem, headings_line(columns))
    return next(layout for layout in LAYOUTS if layout.fits(columns))(columns)


def _implied_settings(layout: Layout) -> tuple[str, ...]:
    bases = {
        label.voltage_basis
        for feed in layout.feeds
        if "voltage" in feed.channel
        for label in feed.parts.values()
    }
    sign = layout.source.settings.power_factor_sign
    meanings = {
        "voltage_basis": bases.pop() if len(bases) == 1 else None,
        "power_factor_sign": "leading" if sign == "lagging" else sign,
    }
    return tuple(f"{name}={value}" for name, value in meanings.items() if value)
