"""The Dagster instance of a study, which lives in its output folder."""

import hashlib
import json
import os
import re
from pathlib import Path

import dagster as dg
from platformdirs import user_state_path

from feeder_pipeline.atomic import write_whole

HOME = "dagster"


def home_of(output: Path) -> Path:
    """Dagster puts the path into a database URL unescaped, so a path that a URL would misread cannot hold it."""
    home = output.absolute() / HOME
    if re.search(r"\?|%[0-9a-fA-F]{2}", str(home)):
        own = hashlib.sha256(os.fsencode(home.resolve())).hexdigest()[:16]
        return user_state_path("feeder-pipeline", appauthor=False) / own
    return home


def _faster_event_log(home: Path) -> dict[str, object]:
    """Nothing if it does not fit this version of Dagster. The stock one reads the same files."""
    try:
        from feeder_pipeline.defs import event_log
    except ImportError:
        return {}
    config = {"base_dir": str(home / "history" / "runs")}
    storage = {"module": event_log.__name__, "class": "PooledEventLog", "config": config}
    return {"event_log_storage": storage} if event_log.fits() else {}


def prepare_home(output: Path) -> Path:
    """Write the instance's settings, and return its DAGSTER_HOME."""
    home = home_of(output)
    settings = {
        "telemetry": {"enabled": False},
        "concurrency": {"runs": {"max_concurrent_runs": 1}},
        "run_queue": {"dequeue_interval_seconds": 1},
        **_faster_event_log(home),
        # Capturing the terminal would swallow the command's progress; our own log goes to the run's events.
        "compute_logs": {
            "module": "dagster._core.storage.noop_compute_log_manager",
            "class": "NoOpComputeLogManager",
        },
        "python_logs": {"managed_python_loggers": ["feeder_pipeline"], "python_log_level": "INFO"},
    }
    # JSON is YAML too.
    files = {
        home / "dagster.yaml": json.dumps(settings, indent=2, ensure_ascii=False),
        home / ".nux" / "nux.yaml": "seen: 1",
    }
    for path, text in files.items():
        if not path.exists() or path.read_bytes() != text.encode():
            write_whole(path, text.encode())
    return home


def open_instance(output: Path) -> dg.DagsterInstance:
    return dg.DagsterInstance.from_config(str(prepare_home(output)))


def unfinished_runs(instance: dg.DagsterInstance, *, launched: bool = False) -> list[dg.DagsterRun]:
    """Those that an update made in its own process, and if `launched` those of a server too."""
    status = dg.DagsterRunStatus
    statuses = [status.NOT_STARTED, status.STARTING, status.STARTED, status.CANCELING]
    return [
        run
        for run in instance.get_runs(dg.RunsFilter(statuses=statuses))
        if launched or not run.remote_job_origin
    ]


def fail_abandoned_runs(instance: dg.DagsterInstance, *, launched: bool = False) -> None:
    """A killed run stays in progress, and would hold the queue's one place for ever.

    The caller holds the study's lock, as every update does. A server's run may be alive and waiting for that
    lock, so `launched` is for when there is no server.
    """
    for run in unfinished_runs(instance, launched=launched):
        instance.report_run_failed(run, "The process of this run ended before the run did.")
