"""One feeder's typical load profiles and their dendrogram, from its rows of the three tables."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from feeder_pipeline.reporting.plots.canvas import GREY, add_legend, new_figure, notice, style

NO_DAYS = "There is no complete day of load to cluster."


def plot_dendrogram(tree: pd.DataFrame, days: pd.DataFrame, *, feeder_id: str) -> Figure:
    """The tree of days, with each profile's branch in its colour."""
    title = f"Days grouped by shape: {feeder_id}"
    if tree.empty:
        return notice(title, "A tree needs two complete days of load.")
    merges, leaves = tree.sort_values("node"), len(days)
    children = merges[["left_node", "right_node"]].to_numpy(int).tolist()
    sizes, heights = [1] * leaves + list(merges["day_count"]), [0.0] * leaves + list(merges["distance"])
    # Laid out without recursion, because years of days can make a tree deeper than Python's stack.
    x = [0.0] * len(sizes)
    for node, (left, right) in reversed(list(enumerate(children, leaves))):
        x[left], x[right] = x[node], x[node] + sizes[left]
    profile = days.sort_values("node")["profile"].astype(float).fillna(0).astype(int).tolist()
    links = []
    for node, (left, right) in enumerate(children, leaves):
        x[node] = (x[left] + x[right]) / 2
        profile.append(profile[left] if profile[left] == profile[right] else 0)
        top = heights[node]
        links.append([(x[left], heights[left]), (x[left], top), (x[right], top), (x[right], heights[right])])

    figure, (axes,) = new_figure(title)
    axes.add_collection(
        LineCollection(links, colors=[_colour(each) for each in profile[leaves:]], linewidths=0.8)
    )
    axes.set(xlim=(-1, leaves), ylim=(0, 1.05 * heights[-1] or 1), xticks=[])
    axes.set(xlabel=f"{leaves} complete days", ylabel="Average distance (per unit)")
    add_legend(
        figure,
        [
            Line2D([], [], color=_colour(each), label=f"Profile {each}" if each else "No profile")
            for each in sorted(set(profile[:leaves]))
        ],
    )
    return figure


def plot_typical_profiles(profiles: pd.DataFrame, *, feeder_id: str) -> Figure:
    """Each profile inside its trapezoids' core and support, and the trapezoids at the peak, seen side on."""
    title = f"Typical load profiles: {feeder_id}"
    if profiles.empty:
        return notice(title, NO_DAYS)
    figure, (by_hour, at_peak) = new_figure(title, columns=2)
    rows, handles = profiles.sort_values("profile").to_dict("records"), []
    hours = np.linspace(0, 24, len(rows[0]["mean"]), endpoint=False)
    peak = np.nanargmax(np.abs(np.array(rows[0]["mean"], float)))
    for row in rows:
        colour, corners = _colour(row["profile"]), np.array([row[f"x{n}"] for n in range(1, 5)], float)
        for low, high in (corners[[0, 3]], corners[[1, 2]]):
            by_hour.fill_between(hours, low, high, color=colour, alpha=0.1, linewidth=0)
        label = f"Profile {row['profile']} ({row['day_count']} days)"
        handles += by_hour.plot(hours, row["mean"], color=colour, label=label)
        at_peak.plot(corners[:, peak], [0, 1, 1, 0], color=colour)
    by_hour.axvline(hours[peak], color=GREY, linewidth=0.8, linestyle=":")
    by_hour.set(xlabel="Hour of the day", ylabel="Per unit of the day's mean", xticks=range(0, 25, 6))
    hour, minute = divmod(round(60 * hours[peak]), 60)
    at_peak.set(xlabel=f"Per unit of the day's mean at {hour:02}:{minute:02}", ylabel="Membership")
    add_legend(figure, handles, columns=4)
    return figure


def _colour(profile: int) -> str:
    return style(profile - 1)["color"] if profile else GREY
