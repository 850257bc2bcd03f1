"""How far a feeder's peak and minimum depend on which other feeders are in its study.

    python benchmarks/company.py STUDY [--splits 3]

The study is cut into two random halves, several times. Each half is cleaned alone, and each feeder's figures
are compared with those from the whole study.
"""

import argparse
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import feeder_pipeline
from feeder_pipeline.in_memory import load_fleet

TOLERANCE = 0.02


def figures(readings: pd.DataFrame, settings: dict[str, Any], feeders: pd.DataFrame | None) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        summary = feeder_pipeline.clean(readings, settings=settings, feeders=feeders).planning_summary
    whole = summary[(summary.level == "feeder") & (summary.period == "all")]
    return whole.set_index("feeder_id")[["peak", "minimum"]]


def readings_of(study: Path) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(series.values.T, columns=series.channels)
        .assign(feeder_id=series.feeder.feeder_id, timestamp=series.grid.times)
        .dropna(how="all", subset=series.channels)
        for series in load_fleet(study)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--splits", type=int, default=3)
    options = parser.parse_args()
    settings = tomllib.loads((options.study / "study.toml").read_text("utf-8"))
    table = options.study / "feeders.csv"
    feeders, readings = pd.read_csv(table) if table.exists() else None, readings_of(options.study)
    whole, shifts = figures(readings, settings, feeders), []
    for seed in range(options.splits):
        for half in np.array_split(np.random.default_rng(seed).permutation(whole.index), 2):
            alone = figures(readings[readings.feeder_id.isin(half)], settings, feeders)
            shifts.append((alone - whole).dropna().div(whole.peak.abs(), axis=0).dropna())
    every = pd.concat(shifts).stack()
    within = every.abs() <= TOLERANCE
    print(f"{within.mean():.1%} of {len(every)} peaks and minima are within {TOLERANCE:.0%} of the peak")
    for (feeder_id, figure), shift in every[~within].sort_index().items():
        print(f"  {feeder_id}, {figure}: {shift:+.1%}")


if __name__ == "__main__":
    main()
