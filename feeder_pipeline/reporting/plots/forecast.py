"""A channel's forecast, and its meter's gain and offset."""

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from feeder_pipeline.reporting.plots.canvas import COLOURS, GREY, add_legend, new_figure
from feeder_pipeline.study.channels import QUANTITY_OF

SHOWN_HOURS = 14 * 24


def plot_forecast(hours: pd.DataFrame, days: pd.DataFrame, model: pd.Series, *, timezone: str) -> Figure:
    """From one channel's rows of load_forecasts, meter_checks and forecast_models."""
    title = f"{model['feeder_id']}, {model['channel']}: MAPE {model['mape_percent']:.2f}%"
    figure, (load, errors) = new_figure(title, rows=2, legend_rows=2)

    def local(times: pd.Series) -> pd.Series:
        return times.dt.tz_convert(timezone).dt.tz_localize(None)

    hours = hours.tail(SHOWN_HOURS)
    times = local(hours["timestamp"])
    load.plot(times, hours["measured"], color=COLOURS[6], linewidth=1, label="Measured")
    load.plot(times, hours["forecast"], color=COLOURS[0], linewidth=1, label="Day-ahead forecast")
    load.set_ylabel(f"Last two weeks ({QUANTITY_OF[model['channel']].unit})")

    starts, ends = local(days["start_time"]), local(days["end_time"])
    errors.plot(ends, days["gain_percent"], color=COLOURS[4], linewidth=1, label="Gain")
    errors.plot(ends, days["offset_percent"], color=COLOURS[2], linewidth=1, label="Offset")
    errors.plot(ends, days["level_percent"], color=COLOURS[1], linewidth=2, label="Level")
    for sign, label in ((1, "Limit of level"), (-1, None)):
        errors.axhline(sign * model["level_limit_percent"], color=GREY, linestyle=":", label=label)
    for number, alarm in enumerate(days.groupby("raised_on").groups.values()):
        label = None if number else "Meter error"
        errors.axvspan(starts[alarm].min(), ends[alarm].max(), color=COLOURS[3], alpha=0.2, label=label)
    errors.set_ylabel("Error over a week (%)")

    for axes in (load, errors):
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    handles = [line for axes in (load, errors) for line in axes.get_legend_handles_labels()[0]]
    add_legend(figure, handles, columns=4)
    return figure
