"""A real `feeder-pipeline ui` on loopback."""

import json
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from dagster_shared.ipc import open_ipc_subprocess

from feeder_pipeline.commands.ui import HOST

LAUNCH_BACKFILL = """mutation ($params: LaunchBackfillParams!) {
  launchPartitionBackfill(backfillParams: $params) {
    ... on LaunchBackfillSuccess { backfillId }
    ... on Error { message }
  }
}"""


def find_chromium():
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


def wait_until(condition, what, *, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.5)
    return result


def still_running(processes):
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


@dataclass
class Server:
    study: Path
    url: str
    process: subprocess.Popen

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def launch_backfill(self, assets, partitions):
        params = {"assetSelection": [{"path": [name]} for name in assets], "partitionNames": partitions}
        body = json.dumps({"query": LAUNCH_BACKFILL, "variables": {"params": params}}).encode()
        request = urllib.request.Request(f"{self.url}/graphql", body, {"Content-Type": "application/json"})
        without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with without_proxy.open(request, timeout=60) as response:
            answer = json.load(response)["data"]["launchPartitionBackfill"]
        assert "backfillId" in answer, answer
        return answer["backfillId"]


@contextmanager
def serving(study):
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "feeder_pipeline", "ui", str(study), "--port", str(port)]
    with open_ipc_subprocess(command, stdout=subprocess.PIPE) as process:
        server = Server(study, f"http://{HOST}:{port}", process)
        try:
            assert any(server.url.encode() in line for line in process.stdout), "the server did not start"
            yield server
        finally:
            if process.poll() is None:
                children = server.descendants()
                process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(60)
                for each in [*still_running(children), process]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()
