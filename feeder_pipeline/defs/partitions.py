"""Partitions by feeder and month. Both come from the study's readings, so both are dynamic."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING
from urllib.parse import unquote

import dagster as dg

# Dagster's daemon imports this module, and has no use for the methods.
if TYPE_CHECKING:
    from feeder_pipeline.pipeline.catalog import Catalog

FEEDERS, MONTHS = "feeders", "months"
BY_FEEDER_AND_MONTH = dg.MultiPartitionsDefinition(
    {
        "feeder": dg.DynamicPartitionsDefinition(name=FEEDERS),
        "month": dg.DynamicPartitionsDefinition(name=MONTHS),
    }
)
RANGE_START, RANGE_END = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"

# Dagster gives these a meaning in keys or in its partition selector, and drops a key with "|" silently.
_RESERVED = re.compile(r'[%|,\[\]"\x00-\x1f]|\.(?=\.)')


def feeder_key(feeder_id: str) -> str:
    return _RESERVED.sub(lambda match: f"%{ord(match[0]):02X}", feeder_id)


def partition_key(feeder_id: str, month: str) -> str:
    return f"{feeder_key(feeder_id)}|{month}"


def split_keys(keys: Iterable[str]) -> tuple[set[str], set[str]]:
    """The feeders and the months that some partition keys name."""
    pairs = [key.split("|") for key in keys]
    return {unquote(feeder) for feeder, _ in pairs}, {month for _, month in pairs}


def register(instance: dg.DagsterInstance, catalog: "Catalog") -> None:
    """Make Dagster's keys those of the study. A range follows their order of insertion, so that is kept too."""
    for name, wanted in ((FEEDERS, list(map(feeder_key, catalog.feeders))), (MONTHS, catalog.months)):
        present = list(instance.get_dynamic_partitions(name))
        in_order = 0
        for key in present:
            if in_order < len(wanted) and key == wanted[in_order]:
                in_order += 1
            else:
                instance.delete_dynamic_partition(name, key)
        instance.add_dynamic_partitions(name, wanted[in_order:])
