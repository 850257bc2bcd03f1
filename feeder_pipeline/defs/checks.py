"""Asset checks. They are unpartitioned, cover every stored feeder and month, and name the offenders."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dagster as dg

from feeder_pipeline.defs import metadata, selection
from feeder_pipeline.defs.io_manager import DuckDBIOManager, as_failure
from feeder_pipeline.methods import constraints
from feeder_pipeline.methods.constraints import Status
from feeder_pipeline.pipeline.benchmark import Benchmark
from feeder_pipeline.pipeline.graph import STAGES, AnyStage
from feeder_pipeline.pipeline.runner import run_stage
from feeder_pipeline.pipeline.verdicts import expected_error_verdicts
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import results

Rows = Sequence[Mapping[str, Any]]


@dg.multi_asset_check(
    specs=[
        dg.AssetCheckSpec(check.__name__, asset="clean_series", description=check.__doc__, blocking=blocking)
        for checks, blocking in ((constraints.BLOCKING_CHECKS, True), (constraints.WARNING_CHECKS, False))
        for check in checks
    ],
    can_subset=True,
)
def clean_series_checks(
    context: dg.AssetCheckExecutionContext, io_manager: dg.ResourceParam[DuckDBIOManager]
) -> Iterator[dg.AssetCheckResult]:
    yield from _audit(context, io_manager.workspace, STAGES["clean_series_checks"])


@dg.multi_asset_check(
    specs=[
        dg.AssetCheckSpec(check.__name__, asset="power_series", description=check.__doc__)
        for check in [constraints.active_within_apparent]
    ],
    can_subset=True,
)
def power_series_checks(
    context: dg.AssetCheckExecutionContext, io_manager: dg.ResourceParam[DuckDBIOManager]
) -> Iterator[dg.AssetCheckResult]:
    yield from _audit(context, io_manager.workspace, STAGES["power_series_checks"])


@dg.asset_check(asset="benchmark_results")
def fill_better_than_naive(io_manager: dg.ResourceParam[DuckDBIOManager]) -> dg.AssetCheckResult:
    """On each benchmarked feeder, the fill's error is no more than that of carrying the last reading forward."""
    with as_failure():
        rows = Benchmark.open(io_manager.workspace).verdicts()
    if not rows:
        description = "Not checked: no feeder has a long enough stretch of readings."
        return dg.AssetCheckResult(passed=False, severity=dg.AssetCheckSeverity.WARN, description=description)
    return _result("fill_better_than_naive", rows, blocking=False, unit="feeders tested")


@dg.asset_check(asset="fill_models")
def expected_error(io_manager: dg.ResourceParam[DuckDBIOManager]) -> dg.AssetCheckResult:
    """The backtest expects each feeder's filled load to be close to the truth."""
    with as_failure():
        rows = expected_error_verdicts(io_manager.workspace)
    return _result("expected_error", rows, blocking=False, unit="feeders with gaps")


def _audit(
    context: dg.AssetCheckExecutionContext, workspace: Workspace, audit: AnyStage
) -> Iterator[dg.AssetCheckResult]:
    """Bring the stored verdicts up to date, and report them. A check that applies to no feeder is skipped."""
    chosen = selection.of_run(context.run, context.instance)
    if chosen.feeders is not None:
        # New rows void their verdicts, so beside a materialization the outdated ones are the ones to make.
        chosen = replace(chosen, feeders=None, months=None, only_outdated=True)
    with as_failure():
        run_stage(workspace, audit, chosen)
        rows = results.read_view(workspace.database, audit.table).to_pylist()
    for spec in context.check_specs:
        own = [row for row in rows if row["check_name"] == spec.name]
        if own and spec.key in context.selected_asset_check_keys:
            yield _result(spec.name, own, blocking=spec.blocking)


def _result(name: str, rows: Rows, *, blocking: bool, unit: str = "feeder-months") -> dg.AssetCheckResult:
    """Dagster knows only passed and failed, so what could not be checked is a warning that says so."""
    by_status = {status: [row for row in rows if row["status"] == status] for status in Status}
    failed, unchecked = by_status[Status.FAILED], by_status[Status.NOT_CHECKED]
    if failed:
        description = f"Failed for {len(failed):,} of {len(rows):,} {unit}."
    elif unchecked:
        description = f"Not checked for {len(unchecked):,} of {len(rows):,} {unit}: {unchecked[0]['detail']}."
    else:
        description = f"Holds for all {len(rows):,} {unit}."
    by_feeder = list({row["feeder_id"]: row for row in unchecked}.values())
    return dg.AssetCheckResult(
        check_name=name,
        passed=not (failed or unchecked),
        severity=dg.AssetCheckSeverity.ERROR if blocking and failed else dg.AssetCheckSeverity.WARN,
        description=description,
        metadata=metadata.listing("offenders", failed, ["feeder_id", "month", "detail"])
        | metadata.listing("feeders_not_checked", by_feeder, ["feeder_id", "detail"])
        | {status.value: len(own) for status, own in by_status.items()},
    )
