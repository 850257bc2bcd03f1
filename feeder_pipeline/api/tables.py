"""Cleaned feeders as the rows that a run's tables show."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.api.chain import CleanFeeder
from feeder_pipeline.methods.fill.base import round_significant
from feeder_pipeline.methods.power import compute_power
from feeder_pipeline.pipeline.stages.planning import tabulate_planning
from feeder_pipeline.reporting.planning.load import Edits, Load, feeder_load
from feeder_pipeline.reporting.planning.substation import LoadSum
from feeder_pipeline.store import codec
from feeder_pipeline.store.planning_tables import PLANNING_SUMMARY
from feeder_pipeline.store.result_tables import DETECTED_EVENTS
from feeder_pipeline.store.series_tables import CLEAN, EDITS, POWER
from feeder_pipeline.store.table import Table
from feeder_pipeline.study.series import FeederSeries
from feeder_pipeline.study.topology import Feeder

POWER_DIGITS = 6
_ENERGY_OF = {
    "active_power_kw": "active_energy_kwh",
    "reactive_power_kvar": "reactive_energy_kvarh",
    "apparent_power_kva": "apparent_energy_kvah",
}
_TYPES = {"VARCHAR": pa.string(), "DOUBLE": pa.float64()}


def tables_of(fleet: Iterable[CleanFeeder]) -> dict[str, pa.Table]:
    """By the name of the table."""
    parts: dict[Table, list[pa.Table]] = defaultdict(list)
    sums: dict[str, dict[str, LoadSum]] = defaultdict(dict)
    first_at: dict[str, Feeder] = {}
    for each in fleet:
        feeder, load = each.clean.series.feeder, _load(each)
        for table, rows in _rows(each, load):
            parts[table].append(_as_shown(table, rows, feeder.feeder_id))
        if feeder.substation and load:
            first_at.setdefault(feeder.substation, feeder)
            if load.unit not in sums[feeder.substation]:
                sums[feeder.substation][load.unit] = LoadSum(load)
            sums[feeder.substation][load.unit].add(load)
    for substation, by_unit in sums.items():
        together = max(by_unit.values(), key=lambda each: each.feeders)
        rows = tabulate_planning(first_at[substation], None, [], together).rows[PLANNING_SUMMARY]
        parts[PLANNING_SUMMARY].append(_as_shown(PLANNING_SUMMARY, rows, None))
    return {table.name: pa.concat_tables(rows) for table, rows in parts.items()}


def _rows(each: CleanFeeder, load: Load | None) -> Iterator[tuple[Table, pa.Table]]:
    series, events = each.clean.series, codec.event_rows(each.events, each.clean.series)
    edits = codec.edit_rows(each.fill, each.clean.reasons, each.measured)
    yield CLEAN, codec.series_rows(each.clean)
    yield EDITS, edits.take(pc.sort_indices(edits["timestamp"]))
    yield DETECTED_EVENTS, events.sort_by("start_time")
    yield POWER, _power_rows(series)
    planning = tabulate_planning(series.feeder, load, codec.events_of(events, series.grid), None)
    yield PLANNING_SUMMARY, planning.rows[PLANNING_SUMMARY]


def _load(each: CleanFeeder) -> Load | None:
    row, at = np.nonzero(each.clean.reasons)
    measured, low, high = (
        np.full(len(at), np.nan) if values is None else values[row, at]
        for values in (each.measured, each.fill.low, each.fill.high)
    )
    return feeder_load(each.clean, Edits(row, at, measured, low, high))


def _power_rows(series: FeederSeries) -> pa.Table:
    power, grid = compute_power(series), series.grid
    columns = {
        "timestamp": codec.timestamps(grid.micros),
        "at_nominal_voltage": np.full(grid.size, power.at_nominal_voltage),
    }
    totals = power.active_kw, power.reactive_kvar, power.apparent_kva
    for (name, energy), values in zip(_ENERGY_OF.items(), totals, strict=True):
        values = values if name in series.channels else round_significant(values, POWER_DIGITS)
        columns[name] = codec.numbers(values)
        columns[energy] = codec.numbers(values * (grid.step / timedelta(hours=1)))
    return pa.table(columns)


def _as_shown(table: Table, rows: pa.Table, feeder_id: str | None) -> pa.Table:
    columns = {"feeder_id": pa.repeat(pa.scalar(feeder_id, pa.string()), rows.num_rows)}
    for name, column in (table.shown or table.columns).items():
        values = rows[name] if name in rows.column_names else pa.nulls(rows.num_rows)
        columns[name] = values.cast(_TYPES[column.type]) if column.type in _TYPES else values
    return pa.table(columns)
