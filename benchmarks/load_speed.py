"""Time and memory of loading a large simulated CSV into the store, against DuckDB's own read_csv.

    python benchmarks/load_speed.py [MEGABYTES]

The file has nine channels of 459 feeders, interleaved by time. Each load runs in a process of its own.
"""

import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import duckdb
import numpy as np
import psutil
import pyarrow as pa
from pyarrow import csv

from feeder_pipeline.methods.duplicates import merge_duplicates
from feeder_pipeline.pipeline.intake import Intake
from feeder_pipeline.pipeline.stored import Stored
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.study.channels import RELAY_CHANNELS

FEEDERS, STEPS_PER_DAY = 459, 288
# The level, the spread and the decimals of voltage, current and power factor.
QUANTITIES = ((13.8, 0.1, 2), (150, 30, 1), (0.92, 0.015, 3))
TO_TWIN = bytes.maketrans(b",.", b";,")


def write_file(path: Path, megabytes: int) -> None:
    random, names = np.random.default_rng(0), [f"FDR-{number:03}" for number in range(FEEDERS)]
    times = np.datetime64("2024-01-01", "s") + np.arange(STEPS_PER_DAY).repeat(FEEDERS) * 300
    with path.open("wb") as stream:
        stream.write(",".join(["feeder_id", "timestamp", *RELAY_CHANNELS]).encode() + b"\n")
        while stream.tell() < megabytes * 1e6:
            values = [
                random.normal(level, spread, len(times)).round(decimals)
                for level, spread, decimals in QUANTITIES
                for _ in range(3)
            ]
            day = pa.table([names * STEPS_PER_DAY, times, *values], ["feeder", "time", *RELAY_CHANNELS])
            csv.write_csv(day, stream, csv.WriteOptions(include_header=False, quoting_style="none"))
            times = times + np.timedelta64(1, "D")


def turn_into_twin(path: Path) -> None:
    with path.open("r+b") as stream:
        while block := stream.read(1 << 24):
            stream.seek(-len(block), 1)
            stream.write(block.translate(TO_TWIN))


def load_with_duckdb(path: Path, output: Path) -> None:
    with duckdb.connect(output / "plain.duckdb") as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.execute("CREATE TABLE readings AS FROM read_csv(?)", [str(path)])


def load_into_store(path: Path, output: Path) -> None:
    Intake(Workspace(path.parents[1], output)).run()


def read_each_feeder(path: Path, output: Path) -> None:
    workspace = Workspace(path.parents[1], output)
    source = Stored(workspace)
    with workspace.database.session():
        for name in workspace.catalog.feeders:
            merge_duplicates(*source.readings(name))


def measured(work: Callable[[Path, Path], None], path: Path, output: Path) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds, and the peak of resident memory in GB."""
    process, sizes, done = psutil.Process(), [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    wall, cpu = time.perf_counter(), time.process_time()
    work(path, output)
    done.set()
    return time.perf_counter() - wall, time.process_time() - cpu, max(sizes) / 1e9


def report(name: str, work: Callable[[Path, Path], None], path: Path, output: Path | str) -> None:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        wall, cpu, memory = pool.submit(measured, work, path, Path(output)).result()
    print(f"{name:<32}{wall:6.1f} s {cpu:6.1f} CPU-s {memory:5.2f} GB", flush=True)


def main(megabytes: int = 1000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "relays", "simulated.csv")
        path.parent.mkdir()
        write_file(path, megabytes)
        with tempfile.TemporaryDirectory() as output:
            report("DuckDB's read_csv", load_with_duckdb, path, output)
        with tempfile.TemporaryDirectory() as output:
            report("Plain CSV", load_into_store, path, output)
            report("Reading each feeder back", read_each_feeder, path, output)
        turn_into_twin(path)
        with tempfile.TemporaryDirectory() as output:
            report("Semicolons and decimal commas", load_into_store, path, output)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
