"""Time-series profiles for pandapower: a column for each feeder, and a row for each step."""

from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from feeder_pipeline.methods.fill.base import round_significant
from feeder_pipeline.reporting.exports.extract import Extract
from feeder_pipeline.reporting.exports.power_flow import demands, keep_whole_steps, write_keys

CELLS_PER_BLOCK = 2_000_000
# Enough for any reading, and short of the noise that dividing by 1000 leaves.
DIGITS = 12
_CELL_BYTES = np.dtype(float).itemsize


def write_pandapower(extract: Extract, folder: Path) -> None:
    keep_whole_steps(extract)
    folder.mkdir()
    size, figures, with_kvar = len(extract.steps.hours), [], []
    # Feeders come one by one and rows need them all, so the columns wait on disk.
    with TemporaryFile(dir=folder.parent) as active, TemporaryFile(dir=folder.parent) as reactive:
        for demand in demands(
            extract,
            on_gaps="pandapower cannot solve a step without one",
            without_kvar="they have no column in q_mvar.csv",
        ):
            figures.append(demand.figures)
            active.write(demand.kw.tobytes())
            if demand.kvar is not None:
                with_kvar.append(demand.feeder_id)
                reactive.write(demand.kvar.tobytes())
        _write_wide(folder / "p_mw.csv", active, [str(line["feeder_id"]) for line in figures], size)
        if with_kvar:
            _write_wide(folder / "q_mvar.csv", reactive, with_kvar, size)
    write_keys(extract, folder, figures, first_step=0)


def _write_wide(path: Path, columns: IO[bytes], names: list[str], size: int) -> None:
    schema, height = pa.schema(dict.fromkeys(names, pa.float64())), CELLS_PER_BLOCK // len(names) + 1
    with path.open("wb") as file, pyarrow.csv.CSVWriter(file, schema) as writer:
        for first in range(0, size, height):
            block = []
            for at in range(len(names)):
                columns.seek((at * size + first) * _CELL_BYTES)
                kilo = np.frombuffer(columns.read(min(height, size - first) * _CELL_BYTES))
                block.append(round_significant(kilo / 1000, DIGITS))
            writer.write_table(pa.table(block, schema=schema))
