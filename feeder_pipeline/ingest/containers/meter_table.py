"""The table that meter formats are turned into: a mean power in each row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Ints
from feeder_pipeline.ingest.tables.table import Chunk, SetAsideRow

READINGS_IN_CHUNK = 200_000


class MeterRun(NamedTuple):
    """Intervals of one register."""

    feeder: str
    direction: str
    unit: str
    lines: Ints
    seconds: Ints
    """The start of each, since 1970."""
    values: pa.Array
    statuses: Sequence[str]


def meter_headings(time: str, *, names_feeders: bool) -> list[str]:
    return [time, "Direction", "Unit", "Value", "Status", *(["Meter"] if names_feeders else [])]


def meter_chunk(runs: Sequence[MeterRun], broken: Sequence[SetAsideRow], *, names_feeders: bool) -> Chunk:
    of_row = np.repeat(np.arange(len(runs)), [len(run.lines) for run in runs])
    lines, seconds = (
        np.concatenate([np.zeros(0, np.int64), *arrays])
        for arrays in ([run.lines for run in runs], [run.seconds for run in runs])
    )
    columns = [
        pa.array(seconds, pa.timestamp("s")),
        pa.array([run.direction for run in runs], pa.string()).take(of_row),
        pa.array([run.unit for run in runs], pa.string()).take(of_row),
        pa.concat_arrays([pa.array([], pa.float64()), *(run.values for run in runs)]),
        pa.array([status for run in runs for status in run.statuses], pa.string()),
    ]
    if names_feeders:
        columns.append(pa.array([run.feeder for run in runs], pa.string()).take(of_row))
    return Chunk(columns, lines, broken)
