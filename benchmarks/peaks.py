"""How far planted transfers, spikes and gaps move the peaks of real studies, before and after cleaning.

python benchmarks/peaks.py STUDY [STUDY ...] [--seeds 3]
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from feeder_pipeline.in_memory import load_fleet
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.series import FeederSeries

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
GAPS = {28 * DAY: 1, 7 * DAY: 2, DAY: 8, 6 * HOUR: 20, HOUR: 40}
TRANSFERS_A_PAIR, SPIKED_SHARE, TOLERANCE = 4, 0.005, 0.05


def damaged(fleet: Sequence[FeederSeries], rng: np.random.Generator) -> list[FeederSeries]:
    """Feeders of like size pass 25 to 50% of their load for up to ten days. Spikes are 15 to 60%."""
    grid, rows = fleet[0].grid, fleet[0].rows(Quantity.CURRENT, Quantity.ACTIVE_POWER)
    values = np.array([series.values for series in fleet])

    def span(samples: int) -> slice:
        return slice(start := rng.integers(grid.size - samples), start + samples)

    by_size = np.argsort(np.nanmean(values[:, rows], axis=(1, 2)))
    for pair in zip(by_size[::2], by_size[1::2], strict=False):
        for _ in range(TRANSFERS_A_PAIR):
            (giver, taker), during = (
                rng.permutation(pair),
                span(rng.integers(*map(grid.samples, (DAY / 4, 10 * DAY)))),
            )
            moved = rng.uniform(0.25, 0.5) * np.nan_to_num(values[giver, rows, during])
            values[giver, rows, during] -= moved
            values[taker, rows, during] += moved
    sizes = rng.choice([-1, 1], values.shape) * rng.uniform(0.15, 0.6, values.shape)
    values[:, rows] *= (1 + sizes * (rng.random(values.shape) < SPIKED_SHARE))[:, rows]
    for own in values:
        for length, count in GAPS.items():
            for _ in range(count):
                own[:, span(grid.samples(length))] = np.nan
    return [series.with_values(own) for series, own in zip(fleet, values, strict=True)]


def summary_of(study: Path, fleet: Sequence[FeederSeries]) -> pd.DataFrame:
    """Runs the study with these series in place of its files."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "relays").mkdir()
        for table in (*study.glob("*.csv"), *study.glob("*.toml")):
            shutil.copyfile(table, folder / table.name)
        pd.concat(
            pd.DataFrame(each.values.T, columns=each.channels).assign(
                feeder_id=each.feeder.feeder_id, timestamp=each.grid.times
            )
            for each in fleet
        ).to_parquet(folder / "relays" / "all.parquet", index=False)
        subprocess.run(
            [sys.executable, "-m", "feeder_pipeline", "run", folder], check=True, capture_output=True
        )
        with duckdb.connect(folder / "output" / "feeders.duckdb", read_only=True) as database:
            return (
                database.sql("FROM planning_summary WHERE level = 'feeder'")
                .df()
                .set_index(["period", "feeder_id"])
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    for study in arguments.studies:
        fleet = load_fleet(study)
        truth = summary_of(study, fleet)["peak"].rename("truth")
        rows = pd.concat(
            summary_of(study, damaged(fleet, np.random.default_rng(seed))).join(truth)
            for seed in range(arguments.seeds)
        )
        whole, months = rows[rows["period_kind"] == "study"], rows[rows["period_kind"] == "month"]
        errors = {name: (whole[name] / whole["truth"] - 1) for name in ("peak", "raw_peak")}
        doubted = months[months["peak_may_lie_in_gap"]]
        inside = doubted["truth"].between(doubted["peak_low"] * 0.999, doubted["peak_high"] * 1.001)
        print(f"{study.name}: {len(whole)} peaks of the whole period")
        for name, error in errors.items():
            print(
                f"  {name:<9} within {TOLERANCE:.0%}: {(error.abs() <= TOLERANCE).mean():.1%}; "
                f"median error {error.abs().median():.1%}"
            )
        print(f"  of {len(doubted)} monthly peaks that may lie in a gap, the band holds {inside.mean():.1%}")


if __name__ == "__main__":
    main()
