"""What a Dask cluster can take off the one writer: CPU time and bytes of a first run on a simulated fleet.

python benchmarks/cluster.py [--feeders 12]
"""

import argparse
import json
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import psutil

from feeder_pipeline.commands.run import run_study
from feeder_pipeline.evaluation.simulator import simulate_study
from feeder_pipeline.pipeline.workers import cluster, shipping

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
megabytes = Counter()


class CountingPacker(shipping.Packer):
    def pack(self, task):
        shipment = super().pack(task)
        megabytes["tasks"] += len(shipment.task) / 1e6
        megabytes["shared"] += sum(map(len, shipment.new_parcels.values())) / 1e6
        return shipment


def counting_unpack(result):
    megabytes["results"] += len(result) / 1e6
    return shipping.unpack(result)


def cpu_seconds(roles):
    return Counter({role: sum(sum(each.cpu_times()[:2]) for each in group) for role, group in roles.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeders", type=int, default=12)
    feeders = parser.parse_args().feeders
    with TemporaryDirectory() as folder, ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", "card.json"]
            process = psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        worker = [
            "worker",
            "--no-nanny",
            "--nthreads",
            "1",
            "--preload",
            "feeder_pipeline.pipeline.state.strategies",
        ]
        roles = {
            "writer": [psutil.Process()],
            "scheduler": [dask("scheduler", "--port", "0")],
            "workers": [dask(*worker), dask(*worker)],
        }
        study, card = Path(folder, "study"), Path(folder, "card.json")
        simulate_study(study, feeders=feeders, months=12, seed=0)
        while not card.exists():
            time.sleep(1)
        settings = study / "study.toml"
        address = json.loads(card.read_text())["address"]
        settings.write_text(f'dask_scheduler = "{address}"\n{settings.read_text("utf-8")}', "utf-8")
        before = cpu_seconds(roles)
        with patch.multiple(cluster, Packer=CountingPacker, unpack=counting_unpack):
            run_study(study, None, feeders=[], months=[], full=False, verbose=False)
        spent = cpu_seconds(roles) - before
    for role, seconds in spent.items():
        print(f"{role:10} {seconds / feeders:6.2f} CPU-s a feeder-year, {seconds / spent.total():.0%}")
    for kind, size in megabytes.items():
        print(f"{kind:10} {size / feeders:6.1f} MB a feeder-year")


if __name__ == "__main__":
    main()
