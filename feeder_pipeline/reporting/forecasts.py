"""The summary and the plot of the stored forecasts."""

from collections.abc import Collection

import pandas as pd

from feeder_pipeline.atomic import write_whole
from feeder_pipeline.reporting.stored_study import StoredStudy
from feeder_pipeline.store import results
from feeder_pipeline.store.forecast_tables import FORECAST_MODELS, LOAD_FORECASTS, METER_CHECKS, METER_ERRORS
from feeder_pipeline.store.table import Table

MAX_LISTED = 12
OVERRIDES_HEADER = "feeder_id,channel,start,end,action,factor,note,offset"


def forecast_rows(workspace: StoredStudy, table: Table, feeders: Collection[str] = ()) -> pd.DataFrame:
    """A small table's rows for these feeders, or for all."""
    rows = results.read_view(workspace.database, table).to_pandas()
    return rows[rows["feeder_id"].isin(feeders)] if feeders else rows


def summarise_forecasts(workspace: StoredStudy, feeders: Collection[str] = ()) -> list[str]:
    models, errors = (forecast_rows(workspace, table, feeders) for table in (FORECAST_MODELS, METER_ERRORS))
    done, lines = models[models["problem"].isna()], []
    if len(done):
        lines.append(f"Day-ahead MAPE: median {done['mape_percent'].median():.2f}%. The highest:")
        lines += [
            f"  {row.feeder_id} {row.channel}: {row.mape_percent:.2f}% over {row.forecast_days:.0f} days, "
            f"{'with' if row.uses_temperature else 'without'} temperature; "
            f"an alarm needs an error of {row.level_limit_percent:.0f}%"
            for row in done.nlargest(MAX_LISTED, "mape_percent").itertuples()
        ]
    for (feeder_id, problem), rows in models.groupby(["feeder_id", "problem"]):
        name = " ".join([feeder_id, *rows["channel"].dropna()])
        lines.append(f"Not forecast: {name} {problem}.")
    if len(done):
        lines.append(f"Alarms: {len(errors) or 'none'}")
    for row in errors.itertuples():
        start = row.start_time.tz_convert(workspace.study.settings.timezone)
        length = "on" if pd.isna(row.end_time) else f"for {(row.end_time - start).round('D').days} days"
        lines.append(
            f"  {row.feeder_id} {row.channel}: {row.level_percent:+.1f}% from {start:%Y-%m-%d} {length}"
        )
    if len(errors):
        lines.append("A real change of load looks the same. If the meter is at fault, add to overrides.csv:")
        lines += [OVERRIDES_HEADER, *errors["override"]]
    return lines


def draw_forecast(workspace: StoredStudy, feeders: Collection[str] = ()) -> dict[str, bytes]:
    """Save the plot of the channel with the largest meter error, or else of the one forecast worst."""
    from feeder_pipeline.reporting.plots import to_png
    from feeder_pipeline.reporting.plots.forecast import plot_forecast

    models = forecast_rows(workspace, FORECAST_MODELS, feeders).dropna(subset="mape_percent")
    if models.empty:
        return {}
    keys = ["feeder_id", "channel"]
    alarms = forecast_rows(workspace, METER_CHECKS, feeders).dropna(subset="raised_on")
    sizes = alarms.assign(error=alarms["level_percent"].abs()).groupby(keys, as_index=False)["error"].max()
    ranked = models.merge(sizes, how="left", on=keys).sort_values(["error", "mape_percent"], ascending=False)
    model = ranked.iloc[0]
    hours, days = (
        results.read_view(workspace.database, table, **model[keys]).to_pandas()
        for table in (LOAD_FORECASTS, METER_CHECKS)
    )
    png = to_png(plot_forecast(hours, days, model, timezone=workspace.study.settings.timezone))
    write_whole(workspace.plots / "forecast.png", png)
    return {"forecast": png}
