"""A fleet's gaps: figures 5 to 7 of Bacalhau and Fardin, for the study at hand."""

from datetime import timedelta

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from feeder_pipeline.reporting.plots.canvas import (
    MAX_NAMED_ROWS,
    add_legend,
    new_figure,
    new_named_rows,
    notice,
    quantities_in,
    quantity_style,
)
from feeder_pipeline.study.durations import format_duration, parse_duration

NO_GAPS = "The study has no gaps."
LENGTH_LIMITS = tuple(map(parse_duration, ("15min", "1h", "6h", "1d", "7d", "28d")))


def plot_gaps_by_phases(counts: pd.DataFrame) -> Figure:
    """From the `count_gaps` tables of a fleet."""
    title = "Gaps by phases lost"
    if counts.empty:
        return notice(title, NO_GAPS)
    classes = counts["phases_lost"].to_numpy(int) - 1
    return _plot_shares(title, counts, classes, ["one", "two", "all"], "Phases lost")


def plot_gaps_by_length(counts: pd.DataFrame, *, step: timedelta) -> Figure:
    """From the `count_gaps` tables of a fleet. The scale is logarithmic: long gaps are rare but matter."""
    title = "Gaps by length"
    if counts.empty:
        return notice(title, NO_GAPS)
    limits = [step, *(limit for limit in LENGTH_LIMITS if limit >= 2 * step)]
    classes = np.searchsorted([limit // step for limit in limits], counts["length_samples"].to_numpy(int))
    names = [format_duration(limit) for limit in limits]
    labels = [names[0], *(f"to {name}" for name in names[1:]), f"over {names[-1]}"]
    return _plot_shares(title, counts, classes, labels, "Length of the gap", logarithmic=True)


def _plot_shares(
    title: str,
    counts: pd.DataFrame,
    classes: np.ndarray,
    labels: list[str],
    x_label: str,
    *,
    logarithmic: bool = False,
) -> Figure:
    quantities = quantities_in(counts)
    figure, (axes,) = new_figure(title, legend_rows=1 if len(quantities) <= 3 else 2)
    width, handles, least = 0.8 / len(quantities), [], 100.0
    for index, quantity in enumerate(quantities):
        own = (counts["quantity"] == quantity.value).to_numpy()
        totals = np.bincount(classes[own], counts["gap_count"].to_numpy(float)[own])
        found = np.flatnonzero(totals)
        shares = 100 * totals[found] / totals.sum()
        label = f"{quantity.label} ({totals.sum():,.0f} in all)"
        colour = quantity_style(quantity)["color"]
        bars = axes.bar(found - 0.4 + (index + 0.5) * width, shares, 0.9 * width, color=colour, label=label)
        handles.append(bars)
        least = min(least, shares.min())
    if logarithmic:
        ticks = 10.0 ** np.arange(np.floor(np.log10(least / 1.5)), 3)
        axes.set(yscale="log", ylim=(ticks[0], 100))
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    axes.set_xticks(range(len(labels)), labels)
    axes.set(xlabel=x_label, ylabel="Share of gaps (%)", xlim=(-0.5, len(labels) - 0.5))
    axes.grid(False, axis="x")
    add_legend(figure, handles, columns=3)
    return figure


def plot_gaps_by_feeder(shares: pd.DataFrame) -> Figure:
    """From the `missing_shares` tables of a fleet: named rows for a few feeders, ranked curves for many."""
    title, label = "Missing values by feeder", "Missing since commissioning (%)"
    shares = shares[shares["samples"] > 0]
    if shares.empty:
        return notice(title, "No feeder was in service.")
    percents = shares.assign(percent=100 * shares["missing"] / shares["samples"]).pivot(
        index="feeder_id", columns="quantity", values="percent"
    )
    quantities, handles = quantities_in(shares), []
    limit = max(1.05 * percents.max(axis=None), 1)
    if len(percents) <= MAX_NAMED_ROWS:
        percents = percents.loc[percents.max(axis=1).sort_values(ascending=False, kind="stable").index]
        figure, axes = new_named_rows(title, list(percents.index))
        for index, quantity in enumerate(quantities):
            # Staggered, since a relay that goes dark loses the same share of every quantity.
            rows = np.arange(len(percents)) + 0.6 * ((index + 0.5) / len(quantities) - 0.5)
            own, look = percents[quantity.value].to_numpy(), quantity_style(quantity)
            handles += axes.plot(
                own, rows, label=quantity.label, linestyle="", markersize=5, clip_on=False, **look
            )
        axes.set(xlabel=label, xlim=(0, limit))
    else:
        figure, (axes,) = new_figure(title)
        for index, quantity in enumerate(quantities):
            ranked = np.sort(percents[quantity.value].dropna().to_numpy())[::-1]
            ranks, look = np.arange(len(ranked)) + 1, quantity_style(quantity)
            handles += axes.plot(
                ranks, ranked, label=quantity.label, markersize=5, markevery=(0.02 * index, 0.12), **look
            )
        axes.set(xlabel="Feeders, ranked for each quantity", ylabel=label, ylim=(0, limit))
    add_legend(figure, handles)
    return figure
