"""The Dagster instance of a study, which lives in its output folder."""

import json
from contextlib import suppress
from pathlib import Path

import dagster as dg

from feeder_pipeline.atomic import write_whole


def prepare_home(output: Path) -> Path:
    """Write the instance's settings, and return its DAGSTER_HOME."""
    home = output.absolute() / "dagster"
    settings = {
        "telemetry": {"enabled": False},
        "concurrency": {"runs": {"max_concurrent_runs": 1}},
        "run_queue": {"dequeue_interval_seconds": 1},
        "event_log_storage": {
            "module": "feeder_pipeline.defs.event_log",
            "class": "PooledEventLog",
            "config": {"base_dir": str(home / "history" / "runs")},
        },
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


def fail_abandoned_runs(instance: dg.DagsterInstance) -> None:
    """A killed run stays in progress, and would hold the queue's one place for ever. No run may be alive."""
    status = dg.DagsterRunStatus
    for run in instance.get_runs(dg.RunsFilter(statuses=[status.STARTING, status.STARTED, status.CANCELING])):
        instance.report_run_failed(run, "The process of this run ended before the run did.")


def cancel_launched_runs(instance: dg.DagsterInstance) -> None:
    """The server's runs would outlive it. Those of `feeder-pipeline run` have no origin, and go on."""
    status = dg.DagsterRunStatus
    for run in instance.get_runs(dg.RunsFilter(statuses=[status.STARTING, status.STARTED])):
        if run.remote_job_origin:
            # Its process may have gone already.
            with suppress(dg.DagsterError):
                instance.run_launcher.terminate(run.run_id)
