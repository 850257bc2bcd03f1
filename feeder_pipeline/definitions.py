"""The Dagster code location, for the study that FEEDER_PIPELINE_STUDY names (by default ./data)."""

from pathlib import Path

import dagster as dg

from feeder_pipeline.defs import automation, forecasting
from feeder_pipeline.defs.io_manager import DuckDBIOManager
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.defs.update import ASSETS, CHECKS
from feeder_pipeline.ingest.study_folder import load_settings


def build_definitions(location: StudyLocation) -> dg.Definitions:
    settings = load_settings(Path(location.folder))
    return dg.Definitions(
        assets=[*ASSETS, *forecasting.FORECAST_ASSETS],
        asset_checks=CHECKS,
        jobs=[automation.update_study, forecasting.forecast_loads],
        schedules=[automation.daily_update(settings), forecasting.weekly_forecast(settings)],
        sensors=[automation.changed_files(settings)],
        resources={"location": location, "io_manager": DuckDBIOManager(location=location)},
        # A process for each step would spend longer on starting than on working.
        executor=dg.in_process_executor,
    )


@dg.definitions
def defs() -> dg.Definitions:
    return build_definitions(StudyLocation.from_environment())
