"""feeder-pipeline ui"""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

from feeder_pipeline.commands.run import updating
from feeder_pipeline.defs.instance import prepare_home
from feeder_pipeline.defs.resources import OUTPUT_VARIABLE, STUDY_VARIABLE
from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.files import find_files
from feeder_pipeline.pipeline.workspace import Workspace

HOST = "127.0.0.1"


def serve(study: Path, output: Path | None, *, port: int, verbose: bool) -> int:
    """Run Dagster's webserver and daemon until interrupted."""
    workspace = Workspace(study, output)
    if _is_listening(port):
        raise StudyError(f"--port {port}: another program is using it. Stop that, or choose another port.")
    _register_partitions(workspace, verbose=verbose)
    home = prepare_home(workspace.output)
    variables = {
        "DAGSTER_HOME": home,
        STUDY_VARIABLE: study.absolute(),
        OUTPUT_VARIABLE: workspace.output.absolute(),
    }
    command = [
        sys.executable,
        "-m",
        "dagster",
        "dev",
        "-m",
        "feeder_pipeline.definitions",
        "--host",
        HOST,
        "--port",
        str(port),
    ]
    with (home / "server.log").open("wb") as log:
        server = subprocess.Popen(
            command,
            cwd=home,
            env=os.environ | {name: str(path) for name, path in variables.items()},
            stdout=None if verbose else log,
            stderr=subprocess.STDOUT,
        )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while server.poll() is None and not _is_listening(port):
            time.sleep(0.2)
        if server.poll() is None:
            print(f"The Dagster UI is at http://{HOST}:{port}/asset-groups (Ctrl-C stops it)", flush=True)
        server.wait()
    except KeyboardInterrupt:
        print("Stopping ...", flush=True)
        server.terminate()
        server.wait()
        return 0
    raise StudyError(f"Dagster's server stopped. {home / 'server.log'} says why.")


def _register_partitions(workspace: Workspace, *, verbose: bool) -> None:
    """Read the files first, so that the UI opens with the study's feeders and months."""
    if find_files(workspace.study.relays)[0]:
        try:
            with updating(workspace, verbose=verbose) as updater:
                updater.take_in_files(workspace)
        except StudyError as error:
            print(f"Warning: {error}", file=sys.stderr)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
