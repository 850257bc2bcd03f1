"""The Dagster code location, for the study that FEEDER_PIPELINE_STUDY names (by default ./data)."""

from pathlib import Path

import dagster as dg

from feeder_pipeline.defs import automation
from feeder_pipeline.defs.assets import build_assets
from feeder_pipeline.defs.checks import build_checks
from feeder_pipeline.defs.io_manager import DuckDBIOManager
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.ingest.study_folder import load_settings


def build_definitions(location: StudyLocation) -> dg.Definitions:
    location, settings = location.deployed(), load_settings(Path(location.folder))
    return dg.Definitions(
        assets=list(build_assets(location, settings).values()),
        asset_checks=build_checks(location),
        jobs=[automation.update_study(location), automation.forecast_loads(location)],
        schedules=[automation.daily_update(settings), automation.weekly_forecast(settings)],
        sensors=[automation.changed_files(settings)],
        resources={"location": location, "io_manager": DuckDBIOManager(location=location)},
        # A process for each step would spend longer on starting than on working.
        executor=dg.in_process_executor,
    )


@dg.definitions
def defs() -> dg.Definitions:
    return build_definitions(StudyLocation.from_environment())
