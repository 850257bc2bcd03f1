"""Fuzzy typical load profiles.

Grigoras et al., "Missing Data Treatment of the Load Profiles in Distribution Networks", section V.B.
Departures: a day is divided by its mean magnitude, which is its energy per hour unless it exports; the
tree is cut by rule, not by eye; and a damaged day, whose energy is unknown, is scaled on its readings,
or on like days if it has none. The fill clusters at most two years' worth of days.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, divide, mean_of_known
from feeder_pipeline.methods.fill.base import Fill, FillContext
from feeder_pipeline.methods.fill.daily_records import (
    MAX_DAYS_COMPARED,
    DailyRecords,
    calendar_distance,
    hourly_means,
    nearest,
)
from feeder_pipeline.methods.fill.linear import finish_with_lines
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.paper_fill_settings import FuzzyProfileSettings
from feeder_pipeline.study.series import FeederSeries

ATYPICAL = -1
LIKE_DAYS = 4
# With less of a day than this, the calendar says more about its group than its readings do.
MIN_SHARE_TO_MATCH = 0.5


@dataclass(frozen=True)
class TypicalProfiles:
    """The groups of one channel's complete days. Profiles are in per unit of a day's mean magnitude."""

    days: Ints
    """The days of the grid that were clustered: the leaves of the tree."""
    linkage: Floats
    """The tree, as from `scipy.cluster.hierarchy.linkage`."""
    group: Ints
    """By leaf: 0 for the largest group, and so on, or `ATYPICAL`."""
    mean: Floats
    """Groups by slots."""
    deviation: Floats

    def trapezoids(self, support_deviations: float) -> Floats:
        """Table I: the four breaking points, by groups and slots."""
        reach = np.array([-support_deviations, -1, 1, support_deviations])
        return self.mean + reach[:, None, None] * self.deviation


def crisp(trapezoids: Floats) -> Floats:
    """The value that stands for a trapezoid. For the paper's symmetric ones it is also the centroid."""
    return trapezoids.mean(axis=0)


def fit_typical_profiles(
    records: DailyRecords,
    settings: FuzzyProfileSettings,
    *,
    like: TypicalProfiles | None = None,
    at_most: int | None = None,
) -> TypicalProfiles | None:
    """Cluster the complete days by average linkage, or take the groups of another phase (`like`).

    With `at_most`, a sample of so many days stands for all. None if no complete day carries load.
    """
    level = np.abs(records.hourly).mean(axis=1, keepdims=True)
    if like is not None:
        days, tree, group = like.days, like.linkage, like.group
    elif len(days := np.flatnonzero(level > 0)):
        days = np.sort(np.random.default_rng(0).permutation(days)[:at_most])
        tree = _average_linkage(records.hourly[days] / level[days])
        group = cut_tree(tree, groups=settings.groups, min_days=max(settings.min_group_share * len(days), 2))
    else:
        return None
    shapes = records.days[days] / np.where(level[days] > 0, level[days], np.nan)
    known = ~np.isnan(shapes)
    shapes[~known] = 0
    members = (group == np.arange(group.max() + 1)[:, None]).astype(float)
    counts = members @ known
    mean = divide(members @ shapes, counts)
    deviation = np.sqrt(np.maximum(divide(members @ shapes**2, counts) - mean**2, 0))
    return TypicalProfiles(days, tree, group, mean, deviation)


def _average_linkage(shapes: Floats) -> Floats:
    from scipy.cluster.hierarchy import linkage

    return linkage(shapes, "average") if len(shapes) > 1 else np.empty((0, 4))


def cut_tree(tree: Floats, *, groups: int, min_days: float) -> Ints:
    """Each leaf's group, at the highest cut that gives `groups` branches of `min_days`, or the most it can.

    Average linkage splits odd days off first, so a plain cut into three gives one group and two outliers.
    """
    leaves = len(tree) + 1
    children = tree[:, :2].astype(int)
    sizes = np.append(np.ones(leaves), tree[:, 3])
    large = (sizes >= min_days).astype(int)
    # Undoing a merge, from the top down, swaps a branch for its two children.
    gained = (large[children].sum(axis=1) - large[leaves:]) * (tree[:, 2] > 0)
    undone = int(np.minimum(np.cumsum(np.append(1, gained[::-1])), groups).argmax())
    branch = list(range(len(sizes)))
    for merge, (left, right) in reversed(list(enumerate(children[: len(tree) - undone].tolist()))):
        branch[left] = branch[right] = branch[leaves + merge]
    _, of_leaf, counts = np.unique(branch[:leaves], return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(-counts, kind="stable"))
    return np.where((counts >= min_days) | (rank == 0), rank, ATYPICAL)[of_leaf]


def fill_fuzzy_profiles(series: FeederSeries, context: FillContext) -> Fill:
    """The crisp value of the day's typical profile, times the day's level."""
    grid, settings = series.grid, context.settings.fuzzy_profiles
    estimates = np.full(series.values.shape, np.nan)
    for quantity in series.quantities:
        first = None
        for row in series.rows(quantity):
            if not len(gaps := np.flatnonzero(series.gaps[row])):
                continue
            records = DailyRecords.of(series.evidence[row], grid)
            # Phases share a tree, as long as this one has most of the days that it was built from.
            shares = first is not None and np.isin(first.days, records.complete).mean() > MIN_SHARE_TO_MATCH
            if profiles := fit_typical_profiles(
                records, settings, like=first if shares else None, at_most=MAX_DAYS_COMPARED
            ):
                first = first or profiles
                shapes = crisp(profiles.trapezoids(settings.support_deviations))
                group, level = _place_days(records, profiles, hourly_means(shapes), grid)
                day = grid.day[gaps]
                estimates[row, gaps] = level[day] * shapes[group[day], grid.slot[gaps]]
    return finish_with_lines(Fill.of(series).then("fuzzy_profiles", estimates), series)


def _place_days(
    records: DailyRecords, profiles: TypicalProfiles, shapes: Floats, grid: Grid
) -> tuple[Ints, Floats]:
    """Every day's group and level, given the groups' hourly shapes."""
    seen = ~np.isnan(records.hourly)
    hourly = np.where(seen, records.hourly, 0)
    levels = divide(np.abs(hourly).sum(axis=1, keepdims=True), seen @ np.abs(shapes).T)
    misfit = np.square(seen[:, None] * (hourly[:, None] - levels[:, :, None] * shapes)).sum(axis=2)
    group = np.nan_to_num(misfit, nan=np.inf).argmin(axis=1)

    sparse = np.flatnonzero(seen.mean(axis=1) < MIN_SHARE_TO_MATCH)
    # A complete day outside the tree has the group that it matches.
    known_group = np.where(np.abs(hourly).sum(axis=1) > 0, group, ATYPICAL)
    known_group[profiles.days] = profiles.group
    typical = np.flatnonzero((known_group != ATYPICAL) & seen.all(axis=1))
    if not len(typical):
        return group, np.full(len(group), np.nan)
    like = nearest(partial(calendar_distance, grid), sparse, typical, LIKE_DAYS)
    # In a short series some of the nearest are of another weekday, and count only if all are.
    same = grid.weekday[like] == grid.weekday[sparse, None]
    counted = same | ~same.any(axis=1, keepdims=True)
    votes = (known_group[like, None] == np.arange(len(shapes))) & counted[:, :, None]
    group[sparse] = votes.sum(axis=1).argmax(axis=1)

    level = levels[np.arange(len(group)), group]
    usual = mean_of_known(np.where(counted, np.abs(hourly).mean(axis=1)[like], np.nan), axis=1)
    level[sparse] = np.where(np.isnan(level[sparse]), usual, level[sparse])
    return group, level
