"""Two changes to Dagster's backfill daemon, which has no settings for them. Both rely on the pinned version."""

import sys
from collections.abc import Sequence
from typing import Any

import dagster as dg
from dagster._core.definitions import automation_tick_evaluation_context as planner

from feeder_pipeline.defs.partitions import RANGE_END, RANGE_START

# Each wave of a backfill waits for a tick. Dagster's own 30 s are most of a small backfill.
TICK_SECONDS = 8
_runs_by_line = planner._build_run_requests_with_backfill_policy


def tune_if_daemon() -> None:
    """The event log calls this, being the only code of ours that the daemon's process loads."""
    if controller := sys.modules.get("dagster._daemon.controller"):
        vars(controller)["DEFAULT_DAEMON_INTERVAL_SECONDS"] = TICK_SECONDS
        vars(planner)["_build_run_requests_with_backfill_policy"] = _runs_by_rectangle


def _runs_by_rectangle(*arguments: Any, **options: Any) -> Sequence[dg.RunRequest]:
    """Dagster asks for a run for each month or feeder, and starting one costs seconds. One can cover them all."""
    requests = _runs_by_line(*arguments, **options)
    definition, keys = arguments[4], arguments[3]
    if len(requests) < 2 or not isinstance(definition, dg.MultiPartitionsDefinition):
        return requests
    ordered = [key for key in definition.get_partition_keys() if key in keys]
    if set(definition.get_partition_keys_in_range(dg.PartitionKeyRange(ordered[0], ordered[-1]))) != set(
        keys
    ):
        return requests
    corners = {RANGE_START: str(ordered[0]), RANGE_END: str(ordered[-1])}
    return [requests[0].with_replaced_attrs(tags={**requests[0].tags, **corners})]
