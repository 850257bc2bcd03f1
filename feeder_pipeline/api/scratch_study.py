"""DataFrames as the files of a study, so that they are understood exactly as files are."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, time, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.study_folder import load_study
from feeder_pipeline.study.durations import format_duration
from feeder_pipeline.study.study import Study

# A table that names no feeder takes its file's name.
_READINGS = "relays/feeder.parquet"


@contextmanager
def scratch_study(
    readings: pd.DataFrame, side_tables: Mapping[str, pd.DataFrame | None], settings: Mapping[str, Any]
) -> Iterator[Study]:
    """Errors from within name the arguments instead of the files."""
    with TemporaryDirectory(prefix="feeder-pipeline-") as name:
        folder = Path(name)
        (folder / "relays").mkdir()
        rows = _as_rows(readings, "readings")
        pq.write_table(rows, folder / _READINGS)
        for kind, frame in side_tables.items():
            if frame is not None and len(side_rows := _as_rows(frame, kind)):
                pq.write_table(side_rows, folder / f"{kind}.parquet")
        settings = _zone_of(rows) | dict(settings)
        (folder / "study.toml").write_text("\n".join(_toml_pairs(settings)), encoding="utf-8")
        try:
            yield load_study(folder)
        except StudyError as error:
            raise StudyError(reworded(str(error).replace(str(folder / "relays"), "readings"))) from None


def reworded(message: str) -> str:
    message = re.sub(
        r"In study\.toml, add a \[\[files\]\] table with (pattern = \S+) and",
        r'In settings["files"], a list of dicts, add one with \1 and',
        message,
    )
    message = message.replace(_READINGS, "readings").replace("study.toml", "settings")
    message = message.replace(" Put relay files there.", "")
    return re.sub(r"^(\w+)(?:\.parquet)?(, line)?", lambda m: m[1] + (", row" if m[2] else ""), message)


def _as_rows(frame: pd.DataFrame, name: str) -> pa.Table:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"{name} must be a pandas DataFrame, not {type(frame).__name__}.")
    columns = []
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        values = values.to_timestamp() if isinstance(values, pd.PeriodIndex) else values
        heading = "timestamp" if label is None and isinstance(values, pd.DatetimeIndex) else label
        if heading is not None and heading not in frame.columns:
            columns.append((heading, pd.Series(values)))
    columns += frame.items()
    headings = [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label, _ in columns]
    return pa.Table.from_arrays([_as_array(column) for _, column in columns], headings)


def _as_array(column: pd.Series) -> pa.Array:
    # Arrow would give Python's mixed times the zone of the first.
    if column.dtype != object:
        return pa.array(column, from_pandas=True)
    return pa.array(column.map(_as_text).where(column.notna(), None), pa.string(), from_pandas=True)


def _as_text(cell: object) -> str:
    """A list, as of ties, is written as a file would hold it."""
    return ";".join(map(str, cell)) if isinstance(cell, list | tuple | set | np.ndarray) else str(cell)


def _zone_of(rows: pa.Table) -> dict[str, Any]:
    """The zone of the readings' own times, if it has a name."""
    zones = (field.type.tz for field in rows.schema if pa.types.is_timestamp(field.type))
    return next(({"timezone": zone} for zone in zones if zone and zone[0].isalpha()), {})


def _toml_pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_toml(str(key))} = {_toml(value)}" for key, value in table.items() if value is not None]


def _toml(value: object) -> str:
    match value:
        case Mapping():
            return f"{{{', '.join(_toml_pairs(value))}}}"
        case list() | tuple():
            return f"[{', '.join(map(_toml, value))}]"
        case date() | time():
            return value.isoformat()
        case timedelta():
            return _toml(format_duration(value))
        case np.generic():
            return _toml(value.item())
        case bool() | int() | float():
            return str(value).lower()
    return json.dumps(str(value), ensure_ascii=False)
