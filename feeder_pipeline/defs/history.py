"""What Dagster's history says of the stored results: their data versions, and where those come from."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import dagster as dg

from feeder_pipeline.defs.metadata import Metadata
from feeder_pipeline.defs.partitions import partition_key
from feeder_pipeline.defs.selection import PARTITION
from feeder_pipeline.pipeline.graph import AnyStage
from feeder_pipeline.pipeline.outdated import Selection, plan
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import results

CODE_VERSION, DATA_VERSION = "dagster/code_version", "dagster/data_version"
WRITERS = "written_by_runs"


class Stored(NamedTuple):
    fingerprint: str
    writer: str


def up_to_date(workspace: Workspace, stage: AnyStage) -> dict[str, Stored]:
    """By key, the stored partitions that `run` would leave alone."""
    names = {entry.number: name for name, entry in workspace.catalog.feeders.items()}
    with workspace.database.session():
        outdated, ledger = (
            plan(workspace, stage, Selection()),
            results.read_ledger(workspace.database, stage.name),
        )
    return {
        partition_key(names[number], month): Stored(*line)
        for (number, month), line in sorted(ledger.items())
        if number in names and month not in outdated.get(names[number], ())
    }


def unrecorded(instance: dg.DagsterInstance, asset: dg.AssetSpec, stored: Mapping[str, Stored]) -> set[str]:
    """The partitions that the history lacks, because they are new, a run was cut short, or it was lost.

    An update records each asset last without a partition, naming the runs whose work is recorded by then.
    """
    versions: dict[str, str | None] = {}
    covered: set[str] = set()
    for event in newest_first(instance, asset.key):
        tags = event.tags or {}
        if tags.get(CODE_VERSION) != asset.code_version:
            break
        if event.partition:
            versions.setdefault(event.partition, tags.get(DATA_VERSION))
        elif isinstance(writers := event.metadata.get(WRITERS), dg.JsonMetadataValue):
            covered = set(map(str, writers.data or ()))
            break
    return {
        key
        for key, each in stored.items()
        if (versions[key] != each.fingerprint if key in versions else each.writer not in covered)
    }


def newest_first(instance: dg.DagsterInstance, asset: dg.AssetKey) -> Iterator[dg.AssetMaterialization]:
    page = instance.fetch_materializations(asset, limit=1)
    while page.records:
        yield from (record.asset_materialization for record in page.records if record.asset_materialization)
        page = instance.fetch_materializations(asset, limit=1000, cursor=page.cursor)


def materializations(
    context: dg.AssetExecutionContext, stored: Mapping[str, Stored], metadata: Mapping[str, Metadata]
) -> Iterator[dg.AssetMaterialization]:
    """An event for each partition in `metadata`, with the provenance that Dagster gives to its own events.

    Dagster's own share one data version, and giving each its metadata takes quadratic time.
    """
    [asset] = context.assets_def.specs
    provenance = {CODE_VERSION: str(asset.code_version)}
    for dependency in asset.deps:
        name = dependency.asset_key.to_user_string()
        last = next(
            iter(context.instance.fetch_materializations(dependency.asset_key, limit=1).records), None
        )
        tags = last and last.asset_materialization and last.asset_materialization.tags
        provenance[f"dagster/input_data_version/{name}"] = (tags or {}).get(DATA_VERSION, "INITIAL")
        provenance[f"dagster/input_event_pointer/{name}"] = str(last.storage_id) if last else "NULL"
    for key, own in metadata.items():
        feeder, month = key.split("|")
        tags = {
            f"{PARTITION}/feeder": feeder,
            f"{PARTITION}/month": month,
            DATA_VERSION: stored[key].fingerprint,
        }
        yield dg.AssetMaterialization(asset.key, partition=key, metadata=own, tags=provenance | tags)
