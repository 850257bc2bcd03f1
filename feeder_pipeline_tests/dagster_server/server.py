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

    def ask(self, query, **variables):
        body = json.dumps({"query": query, "variables": variables}).encode()
        request = urllib.request.Request(f"{self.url}/graphql", body, {"Content-Type": "application/json"})
        without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with without_proxy.open(request, timeout=60) as response:
            return json.load(response)["data"]

    def launch_backfill(self, assets, partitions):
        params = {
            "assetSelection": [{"path": name.split("/")} for name in assets],
            "partitionNames": partitions,
        }
        answer = self.ask(LAUNCH_BACKFILL, params=params)["launchPartitionBackfill"]
        assert "backfillId" in answer, answer
        return answer["backfillId"]


def free_port():
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(command, port, study=None, **options):
    with open_ipc_subprocess([sys.executable, "-m", *command, "--port", str(port)], **options) as process:
        server = Server(study, f"http://{HOST}:{port}", process)
        try:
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


@contextmanager
def serving(study):
    with running(["feeder_pipeline", "ui", str(study)], free_port(), study, stdout=subprocess.PIPE) as server:
        assert any(server.url.encode() in line for line in server.process.stdout), "the server did not start"
        yield server
