"""Bus voltage during load transfers."""

import numpy as np
from matplotlib.figure import Figure

from feeder_pipeline.evaluation.bus_voltage import BusVoltageComparison
from feeder_pipeline.reporting.plots.canvas import (
    COLOURS,
    GREY,
    MAX_NAMED_ROWS,
    new_figure,
    new_named_rows,
    notice,
)


def plot_bus_voltage(comparison: BusVoltageComparison) -> Figure:
    """Each bus's change from normal: named rows for a few buses, a histogram for many."""
    title = "Bus voltage during load transfers"
    if comparison.buses.empty:
        return notice(title, "No bus has voltage readings both during and outside a logged transfer.")
    buses = comparison.buses.sort_values("transfer_mean_pu", kind="stable")
    change = 100 * (buses["transfer_mean_pu"].to_numpy() - 1)
    reach = max(1.15 * np.abs(change).max(), 0.1)
    if len(buses) <= MAX_NAMED_ROWS:
        figure, axes = new_named_rows(title, list(buses["bus"]))
        axes.plot(change, range(len(buses)), "o", color=COLOURS[0])
    else:
        figure, (axes,) = new_figure(title)
        axes.stairs(*np.histogram(change, 25, (-reach, reach)), fill=True, color=COLOURS[0])
        axes.locator_params(axis="y", integer=True)
        axes.set_ylabel("Buses")
    axes.axvline(0, color=GREY, linewidth=1)
    axes.set(xlabel="Change in mean voltage from normal operation (%)", xlim=(-reach, reach))
    width, height = figure.get_size_inches()
    figure.text(0.15 / width, 1 - 0.55 / height, _verdict(comparison), color=GREY)
    return figure


def _verdict(comparison: BusVoltageComparison) -> str:
    if comparison.p_value is None:
        return "A paired t-test needs at least two buses."
    finding = "a significant change" if comparison.differs else "no significant change"
    return f"Paired t-test over {len(comparison.buses)} buses: {finding} (p = {comparison.p_value:.2g})."
