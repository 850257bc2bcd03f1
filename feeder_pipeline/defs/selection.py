"""Which feeders and months a Dagster run is about."""

import json
from collections.abc import Sequence

import dagster as dg

from feeder_pipeline.defs.partitions import RANGE_END, RANGE_START, split_keys
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.pipeline.graph import NODES
from feeder_pipeline.pipeline.outdated import Selection

UPDATE_JOB, FORECAST_JOB = "update_study", "forecast_loads"
UPDATED = [name for name, node in NODES.items() if not (node.is_check or node.on_request)]
ON_REQUEST = [name for name, node in NODES.items() if node.on_request]

ONLY_OUTDATED = "feeder_pipeline/only_outdated"
REREAD_FILES = "feeder_pipeline/reread_files"
# The command fetched the sources just before, to learn whether there is anything to do.
SOURCES_FETCHED = "feeder_pipeline/sources_fetched"
# JSON lists, from --feeder and --month.
ONLY_FEEDERS, ONLY_MONTHS = "feeder_pipeline/feeders", "feeder_pipeline/months"
BACKFILL, PARTITION = "dagster/backfill", "dagster/partition"


def tags_for(*, feeders: Sequence[str] = (), months: Sequence[str] = ()) -> dict[str, str]:
    chosen = {ONLY_FEEDERS: feeders, ONLY_MONTHS: months}
    return {tag: json.dumps(list(names), ensure_ascii=False) for tag, names in chosen.items() if names}


def of_whole_history(run: dg.DagsterRun) -> Selection:
    """For unpartitioned assets, which draw on every feeder whatever the run's partitions are."""
    feeders, months = (json.loads(run.tags.get(tag, "null")) for tag in (ONLY_FEEDERS, ONLY_MONTHS))
    return Selection(feeders, months, ONLY_OUTDATED in run.tags, run.tags.get(BACKFILL, run.run_id))


def of_partitions(run: dg.DagsterRun, instance: dg.DagsterInstance, location: StudyLocation) -> Selection:
    """The daemon cuts a backfill into a run for each month or feeder, and each may read whole histories.

    So the first run also computes the partitions of the runs beside it, and those find theirs done.
    """
    whole, own = of_whole_history(run), keys_of(run, instance, location)
    if run.job_name == UPDATE_JOB or not own:
        return whole
    beside = [each for each in runs_of_backfill(run, instance) if each.asset_selection == run.asset_selection]
    keys = own.union(*(keys_of(each, instance, location) for each in beside))
    feeders, months = split_keys(keys)
    if len(keys) != len(feeders) * len(months):
        feeders, months = split_keys(own)
    return Selection(feeders, months, whole.only_outdated, whole.label)


def runs_of_backfill(run: dg.DagsterRun, instance: dg.DagsterInstance) -> list[dg.DagsterRun]:
    if BACKFILL not in run.tags:
        return []
    records = instance.get_run_records(dg.RunsFilter(tags={BACKFILL: run.tags[BACKFILL]}))
    return [record.dagster_run for record in records]


def keys_of(run: dg.DagsterRun, instance: dg.DagsterInstance, location: StudyLocation) -> set[str]:
    if RANGE_START in run.tags:
        span = dg.PartitionKeyRange(run.tags[RANGE_START], run.tags[RANGE_END])
        with dg.partition_loading_context(dynamic_partitions_store=instance):
            return set(location.partitions.get_partition_keys_in_range(span))
    return {run.tags[PARTITION]} if PARTITION in run.tags else set()
