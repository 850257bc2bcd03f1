"""feeder-pipeline ui"""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import dagster as dg
from filelock import FileLock, Timeout
from sqlalchemy.exc import DBAPIError

from feeder_pipeline.commands.interrupt import leave_interrupts_to_command
from feeder_pipeline.commands.run import updating
from feeder_pipeline.defs.instance import (
    fail_abandoned_runs,
    open_instance,
    prepare_home,
    unfinished_runs,
)
from feeder_pipeline.defs.resources import NAME_VARIABLE, OUTPUT_VARIABLE, STUDY_VARIABLE
from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.files import find_files
from feeder_pipeline.ingest.study_folder import load_settings
from feeder_pipeline.pipeline.intake import Intake
from feeder_pipeline.pipeline.workspace import Workspace

HOST = "127.0.0.1"
LOG_NAME = "server.log"
POLL_SECONDS, TEND_SECONDS = 0.2, 2
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def serve(study: Path, output: Path | None, *, port: int, verbose: bool) -> int:
    """Run Dagster's webserver and daemon until interrupted."""
    workspace = Workspace(study, output)
    if _is_listening(port):
        raise StudyError(f"--port {port}: another program is using it. Stop that, or choose another port.")
    with _only_server(workspace):
        _prepare(workspace, verbose=verbose)
        leave_interrupts_to_command()
        for number in STOP_SIGNALS:
            signal.signal(number, signal.default_int_handler)
        server = _start(workspace, port=port, verbose=verbose)
        try:
            while server.poll() is None and not _is_listening(port):
                time.sleep(POLL_SECONDS)
            if server.poll() is None:
                print(f"The Dagster UI is at http://{HOST}:{port}/asset-groups (Ctrl-C stops it)", flush=True)
            _tend(server, workspace, port=port)
        except KeyboardInterrupt:
            _stop(server, workspace)
            return 0
    log = "The log above" if verbose else prepare_home(workspace.output) / LOG_NAME
    raise StudyError(f"Dagster's server stopped. {log} says why.")


@contextmanager
def _only_server(workspace: Workspace) -> Iterator[None]:
    """Two daemons on one instance would start each run twice."""
    # This also reports an output folder that cannot be written.
    with workspace.exclusive():
        try:
            held = FileLock(workspace.output / "ui.lock").acquire(timeout=0)
        except Timeout:
            raise StudyError(f"{workspace.output}: a UI already serves it. Use that, or stop it.") from None
    with held:
        yield


def _prepare(workspace: Workspace, *, verbose: bool) -> None:
    """Read the files first, so that the UI opens with the study's feeders and months."""
    with updating(workspace, verbose=verbose) as updater:
        fail_abandoned_runs(updater.instance, launched=True)
        try:
            Intake(workspace).fetch()
            if workspace.study.settings.sources or find_files(workspace.study.relays)[0]:
                updater.take_in_files(workspace)
        except StudyError as error:
            print(f"Warning: {error}", file=sys.stderr)


def _start(workspace: Workspace, *, port: int, verbose: bool) -> subprocess.Popen[bytes]:
    home = prepare_home(workspace.output)
    variables = {
        "DAGSTER_HOME": home,
        STUDY_VARIABLE: workspace.study.folder.absolute(),
        OUTPUT_VARIABLE: workspace.output.absolute(),
        NAME_VARIABLE: "",
    }
    dagster_dev = [sys.executable, "-m", "dagster", "dev", "--module-name", "feeder_pipeline.definitions"]
    with (home / LOG_NAME).open("wb") as log:
        return subprocess.Popen(
            [*dagster_dev, "--host", HOST, "--port", str(port)],
            cwd=home,
            env=os.environ | {name: str(path) for name, path in variables.items()},
            stdout=None if verbose else log,
            stderr=subprocess.STDOUT,
            # Keeps a terminal's Ctrl-C from it: being interrupted twice would cut its clean-up short.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )


def _tend(server: subprocess.Popen[bytes], workspace: Workspace, *, port: int) -> None:
    """Dagster notices neither changed settings, nor that a `feeder-pipeline run` beside it was killed."""
    loaded = workspace.study.settings
    with open_instance(workspace.output) as instance:
        while server.poll() is None:
            time.sleep(TEND_SECONDS)
            # Settings with a mistake are left for the next run to report.
            with suppress(StudyError, OSError, HTTPException):
                if (settings := load_settings(workspace.study.folder)) != loaded:
                    _reload_definitions(port)
                    loaded = settings
            # A full disk must not end this process and leave the server behind.
            with suppress(Timeout, OSError, DBAPIError):
                if unfinished_runs(instance):
                    with workspace.run_lock.acquire(timeout=0):
                        fail_abandoned_runs(instance)


def _reload_definitions(port: int) -> None:
    """Settings are part of the assets' code versions, and time the schedules."""
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        body = json.dumps({"query": "mutation { reloadWorkspace { __typename } }"})
        connection.request("POST", "/graphql", body, {"Content-Type": "application/json"})
        connection.getresponse().read()


def _stop(server: subprocess.Popen[bytes], workspace: Workspace) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    try:
        print("Stopping ...", flush=True)
        with open_instance(workspace.output) as instance:
            _cancel_launched_runs(instance)
    finally:
        server.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGINT))
        server.wait()


def _cancel_launched_runs(instance: dg.DagsterInstance) -> None:
    """The server's runs would outlive it. Those of `feeder-pipeline run` have no origin, and go on."""
    status = dg.DagsterRunStatus
    for run in instance.get_runs(dg.RunsFilter(statuses=[status.STARTING, status.STARTED])):
        if run.remote_job_origin:
            # Its process may have gone already.
            with suppress(dg.DagsterError):
                instance.run_launcher.terminate(run.run_id)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
