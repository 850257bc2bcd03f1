"""The forecast's assets, job and schedule. They are no part of an update, which therefore never trains."""

from typing import Any

import dagster as dg

from feeder_pipeline.defs import metadata, selection
from feeder_pipeline.defs.assets import asset_of
from feeder_pipeline.defs.io_manager import Described, DuckDBIOManager, Left
from feeder_pipeline.pipeline.graph import STAGES
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.reporting.forecasts import draw_forecast, forecast_rows
from feeder_pipeline.store.forecast_tables import FORECAST_MODELS, METER_ERRORS
from feeder_pipeline.study.settings import Settings

NOT_IN_BACKFILLS = Left(
    "A backfill does not train. Launch the job forecast_loads, or set automatic = true under [forecast]."
)


def _is_unasked(context: dg.AssetExecutionContext, workspace: Workspace) -> bool:
    """Materialize all is a backfill of every asset, and training could make it last hours longer."""
    return selection.BACKFILL in context.run.tags and not workspace.study.settings.forecast.automatic


@asset_of(STAGES["load_forecasts"])
def load_forecasts(context: dg.AssetExecutionContext, io_manager: dg.ResourceParam[DuckDBIOManager]) -> Any:
    stage, workspace = STAGES["load_forecasts"], io_manager.workspace

    def describe() -> metadata.Metadata:
        models = forecast_rows(workspace, FORECAST_MODELS)
        errors, lacking = (
            models["mape_percent"].dropna(),
            models.dropna(subset="problem").fillna({"channel": ""}),
        )
        return (
            ({"median_mape_percent": round(float(errors.median()), 2)} if len(errors) else {})
            | metadata.listing(
                "not_forecast", lacking.to_dict("records"), ["feeder_id", "channel", "problem"]
            )
            | metadata.pictures(draw_forecast(workspace))
        )

    return NOT_IN_BACKFILLS if _is_unasked(context, workspace) else Described(stage, describe)


@asset_of(STAGES["meter_errors"])
def meter_errors(context: dg.AssetExecutionContext, io_manager: dg.ResourceParam[DuckDBIOManager]) -> Any:
    stage, workspace = STAGES["meter_errors"], io_manager.workspace

    def describe() -> metadata.Metadata:
        errors = forecast_rows(workspace, METER_ERRORS).to_dict("records")
        return metadata.listing("errors", errors, ["feeder_id", "channel", "level_percent", "override"])

    return NOT_IN_BACKFILLS if _is_unasked(context, workspace) else Described(stage, describe)


FORECAST_ASSETS = [load_forecasts, meter_errors]

forecast_loads = dg.define_asset_job(
    "forecast_loads",
    FORECAST_ASSETS,
    description="Trains and checks every feeder whose forecast is missing or out of date.",
    run_tags={selection.ONLY_OUTDATED: "true"},
)


def weekly_forecast(settings: Settings) -> dg.ScheduleDefinition:
    at = settings.daily_run_at
    return dg.ScheduleDefinition(
        name="weekly_forecast",
        description="Checks the meters each Sunday, an hour after the time of the daily update.",
        job=forecast_loads,
        cron_schedule=f"{at.minute} {(at.hour + 1) % 24} * * 0",
        execution_timezone=settings.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING
        if settings.forecast.automatic
        else dg.DefaultScheduleStatus.STOPPED,
    )
