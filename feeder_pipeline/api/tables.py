"""Cleaned feeders as the rows that a run's tables show."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.api.chain import CleanFeeder
from feeder_pipeline.methods.planning.doubts import planning_load
from feeder_pipeline.methods.planning.load import Load
from feeder_pipeline.methods.planning.substation import sum_of
from feeder_pipeline.pipeline.stages.clean import edits_of
from feeder_pipeline.pipeline.stages.planning import tabulate_planning
from feeder_pipeline.store import codec
from feeder_pipeline.store.planning_tables import PLANNING_SUMMARY
from feeder_pipeline.store.result_tables import DETECTED_EVENTS
from feeder_pipeline.store.series_tables import CLEAN, EDITS, ENERGIES, POWER
from feeder_pipeline.store.table import Table
from feeder_pipeline.study.series import FeederSeries
from feeder_pipeline.study.topology import Feeder

_TYPES = {"VARCHAR": pa.string(), "DOUBLE": pa.float64()}


def tables_of(fleet: Iterable[CleanFeeder]) -> dict[str, pa.Table]:
    """By the name of the table."""
    parts: dict[Table, list[pa.Table]] = defaultdict(list)
    loads: dict[str, list[Load | None]] = defaultdict(list)
    for each in fleet:
        series, edits = each.clean.series, codec.edit_rows(each.fill, each.clean.reasons, each.measured)
        feeder = series.feeder
        load = planning_load(each.clean, edits_of(edits, series.channels, series.grid), each.events)
        for table, rows in _rows(each, edits, load):
            parts[table].append(_as_shown(table, rows, feeder.feeder_id))
        if feeder.substation:
            loads[feeder.substation].append(load)
    for substation, members in loads.items():
        rows = tabulate_planning(Feeder("", substation), None, [], sum_of(members)).rows[PLANNING_SUMMARY]
        parts[PLANNING_SUMMARY].append(_as_shown(PLANNING_SUMMARY, rows, None))
    return {table.name: pa.concat_tables(rows) for table, rows in parts.items()}


def _rows(each: CleanFeeder, edits: pa.Table, load: Load | None) -> Iterator[tuple[Table, pa.Table]]:
    series = each.clean.series
    events = codec.event_rows(each.events, series.with_values(each.measured))
    yield CLEAN, codec.series_rows(each.clean)
    yield EDITS, edits.take(pc.sort_indices(edits["timestamp"]))
    yield DETECTED_EVENTS, events.sort_by("start_time")
    yield POWER, _power_rows(series)
    planning = tabulate_planning(series.feeder, load, codec.events_of(events, series.grid), None)
    yield PLANNING_SUMMARY, planning.rows[PLANNING_SUMMARY]


def _power_rows(series: FeederSeries) -> pa.Table:
    rows = codec.power_rows(series)
    for energy, power in ENERGIES.items():
        rows = rows.append_column(energy, pc.multiply(rows[power], rows["hours"]))
    return rows


def _as_shown(table: Table, rows: pa.Table, feeder_id: str | None) -> pa.Table:
    columns = {"feeder_id": pa.repeat(pa.scalar(feeder_id, pa.string()), rows.num_rows)}
    for name, column in (table.shown or table.columns).items():
        values = rows[name] if name in rows.column_names else pa.nulls(rows.num_rows)
        columns[name] = values.cast(_TYPES[column.type]) if column.type in _TYPES else values
    return pa.table(columns)
