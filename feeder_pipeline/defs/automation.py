"""Jobs, schedules and the file sensor.

An update starts the job `update_study` without partitions, because those that new readings affect are known only
after the files are read. Each asset then finds and records its own.
"""

import json
from pathlib import Path
from typing import Any

import dagster as dg

from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.defs.selection import FORECAST_JOB, ON_REQUEST, ONLY_OUTDATED, UPDATE_JOB, UPDATED
from feeder_pipeline.pipeline.versions import folder_version
from feeder_pipeline.study.settings import Settings


def update_study(location: StudyLocation) -> Any:
    return dg.define_asset_job(
        UPDATE_JOB,
        [location.asset_key(name) for name in UPDATED],
        description="What `feeder-pipeline run` does: reads changed files, and computes whatever is out of date.",
        run_tags={ONLY_OUTDATED: "true"},
    )


def forecast_loads(location: StudyLocation) -> Any:
    return dg.define_asset_job(
        FORECAST_JOB,
        [location.asset_key(name) for name in ON_REQUEST],
        description="Trains and checks every feeder whose forecast is missing or out of date.",
        run_tags={ONLY_OUTDATED: "true"},
    )


def daily_update(settings: Settings) -> dg.ScheduleDefinition:
    return dg.ScheduleDefinition(
        name="daily_update",
        description="Takes in new readings, and revisits the months that they affect.",
        job_name=UPDATE_JOB,
        cron_schedule=f"{settings.daily_run_at.minute} {settings.daily_run_at.hour} * * *",
        execution_timezone=settings.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )


def weekly_forecast(settings: Settings) -> dg.ScheduleDefinition:
    at = settings.daily_run_at
    return dg.ScheduleDefinition(
        name="weekly_forecast",
        description="Checks the meters each Sunday, an hour after the time of the daily update.",
        job_name=FORECAST_JOB,
        cron_schedule=f"{at.minute} {(at.hour + 1) % 24} * * 0",
        execution_timezone=settings.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING
        if settings.forecast.automatic
        else dg.DefaultScheduleStatus.STOPPED,
    )


def changed_files(settings: Settings) -> dg.SensorDefinition:
    return dg.SensorDefinition(
        name="changed_files",
        description="Updates the study when relay files, side tables or settings have changed and come to rest.",
        job_name=UPDATE_JOB,
        evaluation_fn=_watch,
        minimum_interval_seconds=15,
        default_status=dg.DefaultSensorStatus.RUNNING
        if settings.watch_files
        else dg.DefaultSensorStatus.STOPPED,
    )


def _watch(context: dg.SensorEvaluationContext, location: StudyLocation) -> dg.RunRequest | dg.SkipReason:
    state = folder_version(Path(location.folder))
    seen, handled = json.loads(context.cursor or "[null, null]")
    context.update_cursor(json.dumps([state, state if state == seen else handled]))
    if state is None:
        return dg.SkipReason("There are no relay files yet.")
    if state == handled:
        return dg.SkipReason("Nothing has changed.")
    if state != seen:
        return dg.SkipReason("Files have changed. Waiting one tick, in case they are still being written.")
    return dg.RunRequest()
