"""The fillers' accuracy. Every plot takes the table of `compare_with_naive`."""

from datetime import timedelta

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from feeder_pipeline.evaluation.plan import LIGHT
from feeder_pipeline.evaluation.protocol import BY_GAP_LENGTH, BY_LOSS_LEVEL
from feeder_pipeline.evaluation.significance import NAIVE
from feeder_pipeline.reporting.plots.canvas import (
    GREY,
    Look,
    add_legend,
    new_figure,
    notice,
    quantities_in,
    style,
)
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.durations import format_duration

NO_RESULTS = "No feeder has a stretch of readings that is long and clean enough."
PAPER_METRICS = ("r2", "mape_percent", "rmse")
LOWEST_R2 = -1.0
LEGEND_COLUMNS = 5

Panel = tuple[str, Quantity, str]
"""An experiment, a quantity and a metric."""


def plot_benchmark_by_loss_level(comparison: pd.DataFrame) -> Figure:
    """R², MAPE and RMSE, with a row of panels for each quantity."""
    return _plot_experiment("Accuracy by share of readings hidden", comparison, BY_LOSS_LEVEL)


def plot_benchmark_by_gap_length(comparison: pd.DataFrame) -> Figure:
    """R², MAPE and RMSE, with a row of panels for each quantity."""
    return _plot_experiment("Accuracy by length of the gap", comparison, BY_GAP_LENGTH)


def plot_benchmark_summary(comparison: pd.DataFrame) -> Figure:
    """One small row: the MAPE of the load in both experiments."""
    panels = [
        (experiment, quantity, "mape_percent")
        for quantity in LIGHT.quantities_among(quantities_in(comparison))
        for experiment in comparison.loc[comparison["quantity"] == quantity.value, "experiment"].unique()
    ]
    return _plot_panels("Error on hidden readings", comparison, panels, columns=len(panels), width=8)


def _plot_experiment(title: str, comparison: pd.DataFrame, experiment: str) -> Figure:
    quantities = quantities_in(comparison[comparison["experiment"] == experiment])
    panels = [(experiment, quantity, metric) for quantity in quantities for metric in PAPER_METRICS]
    return _plot_panels(title, comparison, panels, columns=len(PAPER_METRICS), width=11)


def _plot_panels(
    title: str, comparison: pd.DataFrame, panels: list[Panel], *, columns: int, width: float
) -> Figure:
    if not panels:
        return notice(title, NO_RESULTS)
    others = [method for method in comparison["method"].unique() if method != NAIVE]
    looks: dict[str, Look] = {NAIVE: {"color": GREY, "marker": "", "linestyle": "--"}}
    looks |= {method: style(index) for index, method in enumerate(others)}
    handles = [Line2D([], [], label=method, markersize=5, **look) for method, look in looks.items()]
    handles.append(Line2D([], [], color=GREY, marker="o", ls="", label="solid: beats naive (p < 0.05)"))
    figure, all_axes = new_figure(
        title,
        rows=len(panels) // columns,
        columns=columns,
        width=width,
        panel_height=2.0,
        legend_rows=-(-len(handles) // LEGEND_COLUMNS),
    )
    for axes, panel in zip(all_axes, panels, strict=True):
        _draw_panel(axes, comparison, panel, looks)
    add_legend(figure, handles, columns=LEGEND_COLUMNS)
    return figure


def _draw_panel(axes: Axes, comparison: pd.DataFrame, panel: Panel, looks: dict[str, Look]) -> None:
    experiment, quantity, metric = panel
    rows = comparison[
        (comparison["experiment"] == experiment)
        & (comparison["quantity"] == quantity.value)
        & (comparison["metric"] == metric)
    ].sort_values(["loss_percent", "gap_hours"])
    if experiment == BY_LOSS_LEVEL:
        x = rows["loss_percent"].to_numpy()
        axes.set_xlabel("Readings hidden (%)")
    else:
        hours, x = np.unique(rows["gap_hours"].to_numpy(), return_inverse=True)
        axes.set_xticks(range(len(hours)), [format_duration(timedelta(hours=length)) for length in hours])
        axes.set_xlabel("Length of the gap")
    y, methods = rows["mean"].to_numpy(), rows["method"].to_numpy()
    better = (rows["verdict"] == "better").to_numpy()
    for method, look in looks.items():
        own = methods == method
        # Naive has no marker, except where a single level would leave it invisible.
        hollow: Look = {**look, "marker": look["marker"] or ("x" if own.sum() == 1 else "")}
        axes.plot(x[own], y[own], markersize=4.5, markerfacecolor="white", **hollow)
        axes.plot(
            x[own & better],
            y[own & better],
            markersize=4.5,
            linestyle="",
            marker=look["marker"],
            color=look["color"],
        )
    if metric != "r2":
        axes.set_ylim(0, 1.08 * y.max(initial=0) or 1)
    elif len(y) and y.min() < LOWEST_R2 < y.max():
        # R² has no lower bound, and one collapse would flatten every other curve.
        axes.set_ylim(LOWEST_R2, 1.05)
    unit = {"r2": "", "mape_percent": "%", "rmse": quantity.unit}[metric]
    name = {"r2": "R²", "mape_percent": "MAPE", "rmse": "RMSE"}[metric]
    axes.set_ylabel(f"{name}, {quantity.label}" + (f" ({unit})" if unit else ""))
