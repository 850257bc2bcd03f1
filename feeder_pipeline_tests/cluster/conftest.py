import json
import os
import subprocess
import sys
import time

import pytest

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
NOT_INSTALLED = "raise ModuleNotFoundError(\"No module named 'feeder_pipeline'\")"


class Cluster:
    """Real Dask processes on loopback, each in an empty folder. The scheduler lacks feeder-pipeline."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start_scheduler(self):
        card = self.folder / "scheduler.json"
        self.scheduler = self._start(["scheduler", "--port", "0", "--scheduler-file", card], NOT_INSTALLED)
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        self.address = json.loads(card.read_text())["address"]

    def add_workers(self, count=1, *, package=None):
        """`package` is the text of a module that stands in for feeder-pipeline."""
        arguments = ["worker", self.address, "--no-nanny", "--nthreads", "2", "--local-directory", "."]
        workers = [self._start(arguments, package) for _ in range(count)]
        wait_until(lambda: all("Registered to" in worker.log.read_text() for worker in workers))
        return workers

    def _start(self, arguments, package):
        home = self.folder / str(len(self.processes))
        home.mkdir()
        if package:
            (home / "feeder_pipeline.py").write_text(package)
        with home.with_suffix(".log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            # More BLAS threads than a local run has must not change the results.
            env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
            process = subprocess.Popen(command, cwd=home, env=env, stdout=log, stderr=log)
        process.log = home.with_suffix(".log")
        self.processes.append(process)
        return process


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


@pytest.fixture
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.start_scheduler()
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()
