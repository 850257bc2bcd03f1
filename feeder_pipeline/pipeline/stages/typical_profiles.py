"""The typical load profiles of Grigoras et al., with the tree that they were cut from."""

from functools import partial

import numpy as np
import pyarrow as pa

from feeder_pipeline.methods.fill.daily_records import DailyRecords, load_channel
from feeder_pipeline.methods.fill.fuzzy_profiles import ATYPICAL, fit_typical_profiles
from feeder_pipeline.pipeline.inputs import Inputs
from feeder_pipeline.pipeline.stage import (
    Output,
    Task,
    Update,
    stage,
)
from feeder_pipeline.pipeline.stages.masking import outlier_masked_series
from feeder_pipeline.store import codec
from feeder_pipeline.store.result_tables import PROFILE_DAYS, PROFILE_TREE, TYPICAL_PROFILES
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.study.paper_fill_settings import FuzzyProfileSettings
from feeder_pipeline.study.series import FeederSeries


@stage(
    TYPICAL_PROFILES,
    version=1,
    group="paper_fill",
    inputs=(outlier_masked_series,),
    other_tables=(PROFILE_DAYS, PROFILE_TREE),
    settings=lambda setup: setup.methods.fill.fuzzy_profiles,
    update=Update.KEEP,
)
def typical_profiles(given: Inputs[FuzzyProfileSettings]) -> Task[None]:
    """Each feeder's days clustered by shape, and each group's fuzzy typical load profile."""
    return partial(tabulate_profiles, given.read(outlier_masked_series).series, given.settings)


def tabulate_profiles(series: FeederSeries, settings: FuzzyProfileSettings) -> Output[None]:
    """The rows of the three tables. A feeder without a complete day of load has none."""
    grid, channel, profiles = series.grid, load_channel(series), None
    if channel is not None:
        records = DailyRecords.of(series.evidence[series.channels.index(channel)], grid)
        profiles = fit_typical_profiles(records, settings)
    if profiles is None:
        return Output(None, dict.fromkeys((TYPICAL_PROFILES, PROFILE_DAYS, PROFILE_TREE), pa.table({})))

    atypical, count, leaves = profiles.group == ATYPICAL, len(profiles.mean), len(profiles.days)
    corners = profiles.trapezoids(settings.support_deviations)
    curves = {"mean": profiles.mean, "deviation": profiles.deviation}
    curves |= {f"x{number}": corner for number, corner in enumerate(corners, 1)}
    groups = {
        "channel": [channel] * count,
        "profile": np.arange(count) + 1,
        "day_count": np.bincount(profiles.group[~atypical]),
    } | {
        name: pa.FixedSizeListArray.from_arrays(codec.numbers(curve.ravel()), grid.slots_per_day)
        for name, curve in curves.items()
    }
    days = {
        "node": np.arange(leaves),
        "day": [grid.dates[day] for day in profiles.days],
        "weekday": grid.weekday[profiles.days],
        "profile": pa.array(profiles.group + 1, mask=atypical),
    }
    left, right, distance, size = profiles.linkage.T
    tree = {
        "node": leaves + np.arange(leaves - 1),
        "left_node": left.astype(int),
        "right_node": right.astype(int),
        "distance": distance,
        "day_count": size.astype(int),
    }
    rows = {TYPICAL_PROFILES: pa.table(groups), PROFILE_DAYS: pa.table(days), PROFILE_TREE: pa.table(tree)}
    counts = {"profiles": count, "clustered_days": leaves, "atypical_days": int(atypical.sum())}
    return Output(None, rows, {ALL_MONTHS: counts})
