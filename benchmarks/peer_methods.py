"""CPU time of the methods from sync to NSSC, beside MVDataProcessing, on one simulated feeder-year.

python -m venv peer && peer/bin/pip install MVDataProcessing==0.1.12
python benchmarks/peer_methods.py peer/bin/python
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from feeder_pipeline.evaluation.simulator import SimulatedFeeder, simulate_fleet
from feeder_pipeline.methods.detect import DetectContext, apply_events, detect
from feeder_pipeline.methods.fill import FILLERS, FillContext
from feeder_pipeline.methods.sync import synchronise
from feeder_pipeline.methods.traits import with_traits
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.series import FlaggedSeries

REPEATS = 5


def five_minute_feeders(seed: int = 0) -> Iterator[SimulatedFeeder]:
    return (
        feeder
        for feeder in simulate_fleet(feeders=6, months=12, seed=seed)
        if len(feeder.readings.micros) <= feeder.truth.grid.size and not feeder.truth.in_service_from
    )


def our_seconds(feeder: SimulatedFeeder) -> float:
    settings = MethodSettings.model_validate({"detect": {"preset": "paper"}})
    grid = feeder.truth.grid.cut(slice(None))  # A copy without its cached calendar.
    started = time.process_time()
    synced = synchronise(feeder.readings, feeder.truth.feeder, grid)
    series, _ = with_traits(synced.series, settings)
    masked = apply_events(
        FlaggedSeries(series, synced.reasons), detect(series, DetectContext(settings.detect))
    )
    fill = FILLERS["nssc"](masked.series, FillContext(settings.fill))
    seconds = time.process_time() - started
    assert not fill.series.gaps.any()
    return seconds


def peer_seconds(feeder: SimulatedFeeder, python: str) -> float:
    """The peer runs in an environment of its own, and reports the time of its methods alone."""
    series, _ = with_traits(feeder.truth, MethodSettings())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.npz"
        limits = [series.limits(channel) for channel in series.channels[::3]]
        np.savez(path, micros=feeder.readings.micros, values=feeder.readings.values, limits=limits)
        script = Path(__file__).with_name("peer_chain.py")
        done = subprocess.run([python, script, path], stdout=subprocess.PIPE, text=True, check=True)
    return float(done.stdout.split()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("peer_python", help="a Python that has MVDataProcessing 0.1.12")
    python, feeder = parser.parse_args().peer_python, next(five_minute_feeders())
    ours = float(np.median([our_seconds(feeder) for _ in range(REPEATS)]))
    peer = peer_seconds(feeder, python)
    print(f"feeder-pipeline   {ours:6.3f} CPU-s (median of {REPEATS})")
    print(f"MVDataProcessing  {peer:6.3f} CPU-s")
    print(f"ratio             1/{peer / ours:.0f}")


if __name__ == "__main__":
    main()
