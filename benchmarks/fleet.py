"""Time, memory and size of whole runs on a simulated fleet, beside MVDataProcessing.

python -m venv peer && peer/bin/pip install MVDataProcessing==0.1.12
python benchmarks/fleet.py EMPTY_FOLDER --feeders 46 459 --peer peer/bin/python
"""

import argparse
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from pathlib import Path

import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from peer_methods import five_minute_feeders, peer_seconds

from feeder_pipeline.defs.instance import open_instance
from feeder_pipeline.evaluation.simulator import simulate_study
from feeder_pipeline.evaluation.simulator.fleet import Simulation

PEER_FEEDERS, NEW_DAYS = 3, 2


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    memory_gb: float

    def __str__(self) -> str:
        return f"{self.wall:7.1f} s {self.cpu:7.1f} CPU-s {self.memory_gb:5.2f} GB"


def prepare(folder: Path, feeders: int, months: int) -> list[pa.Table]:
    """Write the study, and return the days that follow it. They open a month, which makes an update dearest."""
    simulate_study(folder, feeders=feeders, months=months + 1)
    shutil.rmtree(folder / "truth")
    grid = Simulation(feeders=1, months=months + 1, seed=0).grid
    edges = [
        grid.time_at(list(grid.months.values())[-1].start) + timedelta(days=day)
        for day in range(NEW_DAYS + 1)
    ]
    days: list[list[pa.Table]] = [[] for _ in range(NEW_DAYS)]
    for path in sorted((folder / "relays").iterdir()):
        if path.suffix != ".parquet":
            path.unlink()
            continue
        rows, stamp = pq.read_table(path), pc.field("timestamp")
        pq.write_table(rows.filter(stamp < edges[0]), path)
        for day, start, stop in zip(days, edges, edges[1:], strict=False):
            day.append(rows.filter((stamp >= start) & (stamp < stop)))
    settings = folder / "study.toml"
    settings.write_text(settings.read_text(encoding="utf-8").split("\nend =")[0] + "\n", encoding="utf-8")
    return [pa.concat_tables(day) for day in days]


def measure(*arguments: object) -> Cost:
    started, cpu, memory = time.perf_counter(), 0.0, 0
    command = [sys.executable, "-m", "feeder_pipeline", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.status() != psutil.STATUS_ZOMBIE:
        # Workers count towards the CPU time once they have ended.
        with suppress(psutil.NoSuchProcess):
            cpu = sum(process.cpu_times()[:4])
            memory = max(memory, sum(each.memory_info().rss for each in (process, *process.children())))
        time.sleep(0.02 if time.perf_counter() < started + 20 else 0.25)
    if process.wait():
        sys.exit(f"{' '.join(command)} failed.")
    return Cost(time.perf_counter() - started, cpu, memory / 1e9)


def print_stages(folder: Path, runs: int) -> None:
    with open_instance(folder / "output") as instance:
        steps = [
            step
            for run in instance.get_runs(limit=runs)[::-1]
            for step in instance.get_run_step_stats(run.run_id)
        ]
    print(
        "    " + ", ".join(f"{step.step_key} {step.end_time - step.start_time:.1f}" for step in steps),
        flush=True,
    )


def gigabytes(path: Path) -> float:
    return sum(each.stat().st_size for each in ([path] if path.is_file() else path.rglob("*"))) / 1e9


def run_fleet(folder: Path, feeders: int, months: int, peer: float | None) -> Cost:
    days = prepare(folder, feeders, months)
    full = measure("run", folder)
    sizes = (gigabytes(folder / "output" / name) for name in ("feeders.duckdb", "report"))
    print(
        f"{feeders} feeders, {months} months\n  whole run   {full}; "
        f"database {next(sizes):.2f} GB, report {next(sizes):.2f} GB"
    )
    if peer:
        print(f"    1/{peer * feeders * months / 12 / full.cpu:.1f} of the peer's CPU time")
    print_stages(folder, 1)
    print(f"  nothing new {measure('run', folder)}")
    for number, day in enumerate(days, 1):
        pq.write_table(day, folder / "relays" / f"day_{number}.parquet")
        cost = measure("run", folder)
        print(
            f"  new day {number}   {cost}; "
            f"1/{full.wall / cost.wall:.1f} of the time, 1/{full.cpu / cost.cpu:.1f} of the CPU"
        )
        print_stages(folder, 1)
    return full


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the studies go; 459 feeders need 5 GB")
    parser.add_argument("--feeders", type=int, nargs="+", default=[46, 459])
    parser.add_argument("--months", type=int, nargs="+", default=[12])
    parser.add_argument("--peer", help="a Python that has MVDataProcessing 0.1.12")
    arguments, peer = parser.parse_args(), None
    if arguments.peer:
        times = [
            peer_seconds(feeder, arguments.peer) for feeder in islice(five_minute_feeders(), PEER_FEEDERS)
        ]
        print(
            f"MVDataProcessing: {(peer := sum(times) / len(times)):.1f} CPU-s a feeder-year, over {len(times)} feeders"
        )
    print(f"--help {measure('--help')}", flush=True)
    sizes = [(feeders, months) for feeders in arguments.feeders for months in arguments.months]
    costs = [run_fleet(arguments.folder / f"{size[0]}x{size[1]}", *size, peer) for size in sizes]
    if len(costs) > 1:
        first, last = costs[0], costs[-1]
        print(
            f"From the first to the last, time grows {last.wall / first.wall:.1f} times "
            f"and memory {last.memory_gb / first.memory_gb:.2f} times."
        )


if __name__ == "__main__":
    main()
