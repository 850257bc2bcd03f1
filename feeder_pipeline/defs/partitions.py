"""Partitions by feeder and month. Both come from the study's readings, so both are dynamic."""

import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

import dagster as dg

from feeder_pipeline.defs.instance import home_of
from feeder_pipeline.pipeline.workspace import Workspace

FEEDERS, MONTHS = "feeders", "months"
RANGE_START, RANGE_END = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"

# Dagster gives these a meaning in keys or in its partition selector, and drops a key with "|" silently.
_RESERVED = re.compile(r'[%|,\[\]"\x00-\x1f]|\.(?=\.)')


def by_feeder_and_month(prefix: str = "") -> dg.MultiPartitionsDefinition:
    return dg.MultiPartitionsDefinition(
        {
            "feeder": dg.DynamicPartitionsDefinition(name=prefix + FEEDERS),
            "month": dg.DynamicPartitionsDefinition(name=prefix + MONTHS),
        }
    )


BY_FEEDER_AND_MONTH = by_feeder_and_month()


def feeder_key(feeder_id: str) -> str:
    return _RESERVED.sub(lambda match: f"%{ord(match[0]):02X}", feeder_id)


def partition_key(feeder_id: str, month: str) -> str:
    return f"{feeder_key(feeder_id)}|{month}"


def split_key(key: str) -> tuple[str, str]:
    feeder, month = key.split("|")
    return unquote(feeder), month


def split_keys(keys: Iterable[str]) -> tuple[set[str], set[str]]:
    """The feeders and the months that some partition keys name."""
    pairs = list(map(split_key, keys))
    return {feeder for feeder, _ in pairs}, {month for _, month in pairs}


def register(instance: dg.DagsterInstance, workspace: Workspace, prefix: str = "") -> None:
    """Make Dagster's keys those of the study. A range follows their order of insertion, so that is kept too."""
    catalog = workspace.catalog
    # Under the plain names, the keys on someone else's instance may be another project's.
    owns_keys = prefix or (
        not instance.is_ephemeral
        and Path(instance.root_directory).resolve() == home_of(workspace.output).resolve()
    )
    for name, wanted in ((FEEDERS, list(map(feeder_key, catalog.feeders))), (MONTHS, catalog.months)):
        in_order = 0
        for key in instance.get_dynamic_partitions(prefix + name):
            if in_order < len(wanted) and key == wanted[in_order]:
                in_order += 1
            elif owns_keys:
                instance.delete_dynamic_partition(prefix + name, key)
        instance.add_dynamic_partitions(prefix + name, wanted[in_order:])
