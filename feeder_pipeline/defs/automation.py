"""The daily schedule and the file sensor.

Both start the job `update_study`, because the partitions that new readings affect are known only after
the files are read. That job is unpartitioned on purpose: Dagster mishandles backfills of a named job.
"""

import json
from contextlib import suppress
from pathlib import Path

import dagster as dg

from feeder_pipeline.defs.io_manager import as_failure
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.defs.update import Updater
from feeder_pipeline.ingest.files import find_files
from feeder_pipeline.ingest.study_folder import TABLE_SUFFIXES
from feeder_pipeline.pipeline.state.fingerprints import digest
from feeder_pipeline.pipeline.summary import summarise
from feeder_pipeline.study.settings import Settings


@dg.op
def update_outdated_partitions(context: dg.OpExecutionContext, location: StudyLocation) -> None:
    """Starts a run that reads new files, and one that computes the feeders and months that they affect."""
    updater = Updater(location, context.instance)
    with as_failure():
        updater.update()
        summary = summarise(location.open(), failures=updater.failures)
    context.log.info("\n".join(summary.lines()))
    if summary.problems:
        raise dg.Failure("\n".join(summary.problems), allow_retries=False)


@dg.job(executor_def=dg.in_process_executor)
def update_study() -> None:
    """What `feeder-pipeline run` does. To backfill chosen partitions, use the asset graph instead."""
    update_outdated_partitions()


def daily_update(settings: Settings) -> dg.ScheduleDefinition:
    return dg.ScheduleDefinition(
        name="daily_update",
        description="Takes in new readings, and revisits the months that they affect.",
        job=update_study,
        cron_schedule=f"{settings.daily_run_at.minute} {settings.daily_run_at.hour} * * *",
        execution_timezone=settings.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )


def changed_files(settings: Settings) -> dg.SensorDefinition:
    return dg.SensorDefinition(
        name="changed_files",
        description="Updates the study when relay files, side tables or settings have changed and come to rest.",
        job=update_study,
        evaluation_fn=_watch,
        minimum_interval_seconds=15,
        default_status=dg.DefaultSensorStatus.RUNNING
        if settings.watch_files
        else dg.DefaultSensorStatus.STOPPED,
    )


def _watch(context: dg.SensorEvaluationContext, location: StudyLocation) -> dg.RunRequest | dg.SkipReason:
    state = _folder_state(Path(location.folder))
    seen, handled = json.loads(context.cursor or "[null, null]")
    context.update_cursor(json.dumps([state, state if state == seen else handled]))
    if state is None:
        return dg.SkipReason("There are no relay files yet.")
    if state == handled:
        return dg.SkipReason("Nothing has changed.")
    if state != seen:
        return dg.SkipReason("Files have changed. Waiting one tick, in case they are still being written.")
    return dg.RunRequest()


def _folder_state(folder: Path) -> str | None:
    files, _ = find_files(folder / "relays")
    states = []
    # Editors and file managers leave their own files beside the tables, with names that start like this.
    for path in sorted(folder.glob("[!.~]*")):
        if path.name.casefold().endswith((".toml", *TABLE_SUFFIXES)):
            # Saving a file can remove it for a moment.
            with suppress(FileNotFoundError):
                status = path.stat()
                states.append((path.name, status.st_size, status.st_mtime_ns))
    return digest([(file.name, file.size, file.modified_ns) for file in files], states) if files else None
