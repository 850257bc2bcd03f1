"""Which feeders and months a Dagster run is about."""

import dagster as dg

from feeder_pipeline.defs.partitions import BY_FEEDER_AND_MONTH, RANGE_END, RANGE_START, split_keys
from feeder_pipeline.pipeline.outdated import Selection

# Runs that `feeder-pipeline run`, the schedule and the sensor start leave alone what is up to date.
ONLY_OUTDATED = "feeder_pipeline/only_outdated"
# Whether whole-history assets, too, keep to the feeders of the run's range.
ONLY_RANGE = "feeder_pipeline/only_feeders_in_range"
# Whether outdated partitions outside the range are computed too. A range is a rectangle, and each cell costs.
BEYOND_RANGE = "feeder_pipeline/also_beyond_range"
BACKFILL = "dagster/backfill"


def of_run(run: dg.DagsterRun, instance: dg.DagsterInstance, *, partitioned: bool = True) -> Selection:
    feeders = months = None
    if (partitioned or ONLY_RANGE in run.tags) and (keys := _keys(run, instance)):
        feeders, months = split_keys(keys)
    return Selection(feeders, months, ONLY_OUTDATED in run.tags, run.tags.get(BACKFILL, run.run_id))


def widened_to_backfill(
    selection: Selection, run: dg.DagsterRun, instance: dg.DagsterInstance, asset: dg.AssetKey
) -> Selection:
    """The daemon may cut a backfill into a run for each month or feeder, and each may read whole histories.

    So the first run computes all of the backfill's partitions, and the others find theirs done.
    """
    backfill = instance.get_backfill(run.tags[BACKFILL]) if BACKFILL in run.tags else None
    data = backfill.asset_backfill_data if backfill else None
    subset = data.target_subset.partitions_subsets_by_asset_key.get(asset) if data else None
    keys = set(subset.get_partition_keys()) if subset else set()
    feeders, months = split_keys(keys)
    if keys and len(keys) == len(feeders) * len(months):
        return Selection(feeders, months, selection.only_outdated, selection.label)
    return selection


def _keys(run: dg.DagsterRun, instance: dg.DagsterInstance) -> list[str]:
    if RANGE_START in run.tags:
        span = dg.PartitionKeyRange(run.tags[RANGE_START], run.tags[RANGE_END])
        return list(BY_FEEDER_AND_MONTH.get_partition_keys_in_range(span, instance))
    return [run.tags["dagster/partition"]] if "dagster/partition" in run.tags else []
