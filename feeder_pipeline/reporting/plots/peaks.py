"""What a planner looks at first: the highest peaks, and the load behind one of them."""

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from feeder_pipeline.methods.planning.load import Load
from feeder_pipeline.reporting.plots.canvas import COLOURS, add_legend, new_figure, new_named_rows, notice

MAX_FEEDERS = 12
CLEAN, MEASURED = COLOURS[:2]


def plot_peaks(figures: pd.DataFrame) -> Figure:
    """From one row of `planning_summary` for each feeder; those in the most common unit."""
    title = "The highest peaks"
    if figures.empty:
        return notice(title, "No feeder has a load.")
    unit = figures["unit"].mode()[0]
    rows = figures[figures["unit"] == unit].nlargest(MAX_FEEDERS, "peak")
    figure, axes = new_named_rows(title, rows["feeder_id"].tolist())
    places = np.arange(len(rows))
    handles = [
        axes.barh(places, rows["peak"], 0.6, color=CLEAN, label="normal configuration"),
        axes.hlines(places, rows["peak_low"], rows["peak_high"], "black", label="band"),
        *axes.plot(rows["operated_peak"], places, "o", color="black", fillstyle="none", label="as operated"),
        *axes.plot(rows["raw_peak"], places, "x", color=MEASURED, label="raw maximum"),
    ]
    axes.set_xlabel(f"Load ({unit})")
    add_legend(figure, handles)
    return figure


def plot_daily_peaks(load: Load, *, feeder_id: str) -> Figure:
    figure, (axes,) = new_figure(f"Daily peaks of {feeder_id}")
    grid = load.grid
    midnights = np.flatnonzero(np.diff(grid.day, prepend=-1))
    raw, normal, low, high = (
        np.fmax.reduceat(each, midnights) for each in (load.raw, load.normal, load.low, load.high)
    )
    days = np.array(grid.dates, "datetime64[D]")[grid.day[midnights]]
    handles = [
        axes.fill_between(days, low, high, color=CLEAN, alpha=0.25, linewidth=0, label="90% band"),
        *axes.plot(days, raw, ".", color=MEASURED, label="measured"),
        *axes.plot(days, normal, color=CLEAN, label="clean"),
    ]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.set(xlabel=f"Day ({grid.timezone})", ylabel=f"Load ({load.unit})")
    add_legend(figure, handles)
    return figure
