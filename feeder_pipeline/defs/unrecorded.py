"""What is stored but missing from Dagster's history, because a run was cut short or the history was lost.

A run over results that are up to date computes nothing: it records them, and draws their plots.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import dagster as dg
from dagster._core.storage.asset_check_execution_record import AssetCheckExecutionRecordStatus

from feeder_pipeline.defs.partitions import partition_key
from feeder_pipeline.defs.selection import BACKFILL
from feeder_pipeline.pipeline.outdated import Outdated, Selection
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import results


def is_recorded(instance: dg.DagsterInstance, asset: dg.AssetKey) -> bool:
    """Whether the last run that set out to materialize an unpartitioned asset did so."""
    entries = [record.asset_entry for record in instance.get_asset_records([asset])]
    last = entries[0].last_materialization if entries else None
    return last is not None and entries[0].last_run_id == last.run_id


def find_unrecorded(
    instance: dg.DagsterInstance,
    workspace: Workspace,
    selection: Selection,
    definitions: Iterable[dg.AssetsDefinition],
) -> Outdated:
    """Of these assets and groups of checks."""
    statuses = [dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.CANCELED]
    broken = instance.get_run_records(dg.RunsFilter(statuses=statuses))
    broken_ids = {record.dagster_run.run_id for record in broken}
    began = {
        record.dagster_run.tags.get(BACKFILL, record.dagster_run.run_id): record.start_time or 0.0
        for record in broken
    }
    unrecorded = Outdated()
    with workspace.database.session():
        for each in definitions:
            if not each.keys:
                if _checks_were_cut_short(instance, each, broken_ids):
                    unrecorded.stages.add(each.op.name)
            elif each.partitions_def is None:
                if not (is_recorded(instance, each.key) and workspace.plots.is_dir()):
                    unrecorded.stages.add(each.op.name)
            else:
                for feeder_id, month in _partitions(instance, workspace, each.key, began):
                    if selection.has(feeder_id, month):
                        unrecorded.stages.add(each.op.name)
                        unrecorded.feeders.add(feeder_id)
                        unrecorded.months[month] += 1
    return unrecorded


def _checks_were_cut_short(
    instance: dg.DagsterInstance, checks: dg.AssetsDefinition, broken: set[str]
) -> bool:
    """In a run that succeeded, a check without a result is one that applies to no feeder."""
    latest = instance.event_log_storage.get_latest_asset_check_execution_by_key(list(checks.check_keys))
    return len(latest) < len(checks.check_keys) or any(
        record.status is AssetCheckExecutionRecordStatus.PLANNED and record.run_id in broken
        for record in latest.values()
    )


def _partitions(
    instance: dg.DagsterInstance, workspace: Workspace, asset: dg.AssetKey, began: Mapping[str, float]
) -> Iterator[tuple[str, str]]:
    """What a broken run wrote must have been recorded since that run `began`; the rest, at any time."""
    names = {entry.number: name for name, entry in workspace.catalog.feeders.items()}
    by_time = defaultdict(list)
    for (number, month), (_, writer) in results.read_ledger(workspace.database, asset.path[-1]).items():
        if number in names:
            by_time[began.get(writer, 0.0)].append((names[number], month))
    for since, stored in by_time.items():
        before = dg.AssetRecordsFilter(asset, before_timestamp=since)
        earlier = instance.fetch_materializations(before, limit=1).records if since else []
        recorded = instance.get_materialized_partitions(
            asset, after_cursor=earlier[0].storage_id if earlier else None
        )
        yield from (each for each in stored if partition_key(*each) not in recorded)
