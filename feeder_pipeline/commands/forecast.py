"""feeder-pipeline forecast"""

from collections.abc import Sequence
from pathlib import Path

from feeder_pipeline.commands.run import updating
from feeder_pipeline.ingest.tables.names import plain_text
from feeder_pipeline.pipeline.summary import summarise
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.reporting.forecasts import draw_forecast, summarise_forecasts


def run_forecast(study: Path, output: Path | None, *, feeders: Sequence[str], verbose: bool) -> int:
    workspace, feeders = Workspace(study, output), list(map(plain_text, feeders))
    with updating(workspace, verbose=verbose) as updater:
        updater.update(feeders=feeders)
        updater.forecast(feeders=feeders)
        problems = summarise(workspace, failures=updater.failures).problems
        print(*problems, *summarise_forecasts(workspace, feeders), sep="\n")
        print(
            f"Tables: load_forecasts, forecast_models, meter_checks and meter_errors in {workspace.database.path}"
        )
        if draw_forecast(workspace, feeders):
            print(f"Plot:   {workspace.plots / 'forecast.png'}")
    return 1 if problems else 0
