"""A study's series without Dagster or a database, for notebooks and experiments on small studies."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Floats
from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.files import find_files
from feeder_pipeline.ingest.read import read_file
from feeder_pipeline.ingest.study_folder import load_study
from feeder_pipeline.methods.duplicates import merge_duplicates
from feeder_pipeline.methods.finer_readings import lost_peaks
from feeder_pipeline.methods.sync import nearest_readings, synchronise
from feeder_pipeline.methods.traits import with_traits
from feeder_pipeline.pipeline.left_out import left_out_of
from feeder_pipeline.pipeline.period import choose_grid, find_strays, sampled_span, usual_step
from feeder_pipeline.store.codec import micros_of, readings_of
from feeder_pipeline.study.channels import CHANNELS
from feeder_pipeline.study.grid import DAY_MICROS
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries
from feeder_pipeline.study.study import Study


@dataclass(frozen=True)
class SyncedFeeder:
    synced: FlaggedSeries
    measured: Floats
    """The readings on the grid, also those that the zeros out of service replaced."""
    settings: MethodSettings


def load_fleet(folder: str | Path) -> list[FeederSeries]:
    """Every feeder of a study folder as in `synced_series`, in order of name."""
    return [feeder.synced.series for feeder in read_fleet(load_study(Path(folder)))]


def read_fleet(study: Study, tell: Callable[[str], object] = lambda _: None) -> list[SyncedFeeder]:
    """The feeders that have values, in order of name. `tell` hears of what is left out or doubtful."""
    files = []
    settled: dict[str, list[str]] = defaultdict(list)
    for file in find_files(study.relays)[0]:
        batches = list(read_file(file, study.settings))
        for batch in batches:
            for remark in batch.remarks:
                tell(remark)
            for cause in batch.set_aside["cause"].value_counts().to_pylist():
                tell(f"Rows set aside ({cause['values']}): {cause['counts']:,}.")
            for name in batch.readings["feeder_id"].unique().to_pylist():
                settled[name] += batch.settles
        rows = _joined([batch.readings for batch in batches])
        if rows.num_rows:
            files.append(
                rows.append_column("precedence", pa.repeat(micros_of(rows["timestamp"]).max(), rows.num_rows))
            )
    if not files:
        raise StudyError(f"{study.relays}: no readings. Put relay files there.")
    return _synchronised(study, _joined(files), settled, tell)


def _joined(tables: list[pa.Table]) -> pa.Table:
    tables = [
        table.set_column(
            table.column_names.index("feeder_id"), "feeder_id", table["feeder_id"].cast(pa.string())
        )
        for table in tables
    ]
    return pa.concat_tables(tables, promote_options="default")


def _synchronised(
    study: Study, rows: pa.Table, settled: Mapping[str, list[str]], tell: Callable[[str], object]
) -> list[SyncedFeeder]:
    days = micros_of(rows["timestamp"]) // DAY_MICROS
    valued = np.logical_or.reduce([rows[c].is_valid().to_numpy() for c in CHANNELS if c in rows.column_names])
    if not valued.any():
        raise StudyError(f"{study.relays}: no readings. No row has a value.")
    kept = valued.copy()
    kept[valued] = ~find_strays(days[valued], np.ones(valued.sum(), int))
    if strays := int((valued & ~kept).sum()):
        tell(f"Rows set aside (far from all the others in time): {strays:,}.")
    rows, kept = rows.filter(kept | ~valued), kept[kept | ~valued]
    micros, fleet, stamps = micros_of(rows["timestamp"]), {}, []
    held = (
        rows["hold_seconds"].is_valid().to_numpy()
        if "hold_seconds" in rows.column_names
        else np.zeros(len(micros), bool)
    )
    last_micros = int(micros[kept].max())
    for name in sorted(rows["feeder_id"].unique().to_pylist()):
        own = rows.filter(pc.equal(rows["feeder_id"], name)).sort_by("timestamp")
        if channels := tuple(
            c for c in CHANNELS if c in own.column_names and own[c].null_count < own.num_rows
        ):
            readings = readings_of(own, channels, last_micros)
            fleet[name] = merge_duplicates(readings, own["precedence"].to_numpy()).readings
            if readings.held_channels != channels:
                row = next(row for row, c in enumerate(channels) if c not in readings.held_channels)
                stamps.append(readings.micros[~np.isnan(readings.values[row])])
        else:
            tell(f"Feeder {name!r} has no values.")
    step = study.settings.step or usual_step(stamps)
    grid = choose_grid(study.settings, step, *sampled_span(micros[kept], micros[kept], held[kept], step))
    for remark in left_out_of(micros, study.settings):
        tell(remark)
    feeders = []
    for name, readings in fleet.items():
        settings = study.settings_of(name, settled.get(name, ()))
        synced = synchronise(readings, study.feeder(name), grid)
        series, remarks = with_traits(synced.series, settings)
        for remark in remarks + lost_peaks(readings, series):
            tell(f"Feeder {name!r}: {remark}")
        measured = series.values if series.is_always_in_service else nearest_readings(readings, grid)
        feeders.append(SyncedFeeder(FlaggedSeries(series, synced.reasons), measured, settings))
    return feeders
