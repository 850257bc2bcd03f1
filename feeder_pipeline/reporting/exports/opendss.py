"""Load shapes for OpenDSS."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from feeder_pipeline.arrays import Floats
from feeder_pipeline.errors import StudyError
from feeder_pipeline.file_names import safe_name
from feeder_pipeline.reporting.exports.extract import Extract, suffix_of
from feeder_pipeline.reporting.exports.power_flow import demands, keep_whole_steps, write_keys

# OpenDSS takes a Q of exactly zero for "not given", and then follows the load's power factor.
NEARLY_NO_KVAR = 1e-9


def write_opendss(extract: Extract, folder: Path) -> None:
    keep_whole_steps(extract)
    steps = extract.steps
    if np.ptp(steps.hours):
        raise StudyError(
            "The clocks change in this period, so its days differ in length, and OpenDSS needs equal steps. "
            "Use a --step below a day, or a period without the change."
        )
    (folder / "shapes").mkdir(parents=True)
    size, seconds = len(steps.hours), round(steps.hours[0] * 3600)
    lines = [
        "! Load shapes in kW and kvar, written by feeder-pipeline. Use one as: Edit Load.NAME yearly=SHAPE",
        f"! Point 1 is the step from {steps.stamps[0]}. times.csv dates the rest.",
    ]
    figures = []
    for demand in demands(
        extract,
        on_gaps="OpenDSS would read a blank as 0 kW",
        without_kvar="their shapes have no qmult, so give those loads a pf",
    ):
        shape = safe_name(demand.feeder_id) + suffix_of(extract.series)
        line = f"New Loadshape.{shape} npts={size} sinterval={seconds} useactual=yes"
        line += f" mult={_write_points(folder, f'{shape}_p', demand.kw)}"
        if demand.kvar is not None:
            kvar = np.where((demand.kvar == 0) & (demand.kw != 0), NEARLY_NO_KVAR, demand.kvar)
            line += f" qmult={_write_points(folder, f'{shape}_q', kvar)}"
        # As a JSON string, no name can end the comment's line.
        lines += ["", f"! Feeder {json.dumps(demand.feeder_id, ensure_ascii=False)}", line]
        figures.append(demand.figures | {"loadshape": shape})
    _write_script(folder / "loadshapes.dss", lines)
    _write_script(
        folder / "period.dss",
        [
            "! After this, Solve goes once through the shapes. A longer solution would wrap around.",
            f"Set mode=yearly stepsize={seconds}s number={size}",
        ],
    )
    write_keys(extract, folder, figures, first_step=1)


def _write_points(folder: Path, name: str, points: Floats) -> str:
    with (folder / "shapes" / f"{name}.csv").open("wb") as file:
        pyarrow.csv.write_csv(pa.table({name: points}), file, pyarrow.csv.WriteOptions(include_header=False))
    return f"(file=shapes/{name}.csv)"


def _write_script(path: Path, lines: list[str]) -> None:
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
