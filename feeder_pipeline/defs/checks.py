"""Asset checks. They are unpartitioned, cover every stored feeder and month, and name the offenders."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dagster as dg

from feeder_pipeline.defs import metadata, selection
from feeder_pipeline.defs.io_manager import DuckDBIOManager
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.methods import constraints
from feeder_pipeline.methods.constraints import Status
from feeder_pipeline.pipeline.benchmark import Benchmark
from feeder_pipeline.pipeline.graph import STAGES
from feeder_pipeline.pipeline.outdated import record_update
from feeder_pipeline.pipeline.runner import run_stage
from feeder_pipeline.pipeline.summary import summarise
from feeder_pipeline.pipeline.verdicts import expected_error_verdicts, export_verdicts, silence_verdicts
from feeder_pipeline.store import readings, results
from feeder_pipeline.store.result_tables import SET_ASIDE_FEEDERS

Context = dg.AssetCheckExecutionContext
Manager = dg.ResourceParam[DuckDBIOManager]
Results = Iterator[dg.AssetCheckResult]
Rows = Sequence[Mapping[str, Any]]

# Marks the failure of a step that turns its run red after the rest has been computed.
LEFT_OUT = "left_out"


def audit(context: Context, io_manager: Manager) -> Results:
    """Brings the stored verdicts up to date, and reports them."""
    stage, chosen = STAGES[context.op_def.name], io_manager.partitions
    if chosen.feeders is not None:
        # New rows void their verdicts, so beside a materialization the outdated ones are the ones to make.
        chosen = replace(chosen, feeders=None, months=None, only_outdated=True)
    with io_manager.step() as workspace:
        run_stage(workspace, stage, chosen)
        rows = results.read_view(workspace.database, stage.table).to_pylist()
    verdicts = [
        _result(spec.name, [row for row in rows if row["check_name"] == spec.name], blocking=spec.blocking)
        for spec in context.check_specs
        if spec.key in context.selected_asset_check_keys
    ]
    yield from _report(context, *verdicts)


def fill_better_than_naive(context: Context, io_manager: Manager) -> Results:
    """On each benchmarked feeder, the fill's error is no more than that of carrying the last reading forward."""
    with io_manager.step() as workspace:
        rows = Benchmark(workspace).verdicts()
    result = _result("fill_better_than_naive", rows, blocking=False, unit="feeders tested")
    if not rows:
        description = "Not checked: no feeder has a long enough stretch of readings."
        result = dg.AssetCheckResult(
            passed=False, severity=dg.AssetCheckSeverity.WARN, description=description
        )
    yield from _report(context, result)


def expected_error(context: Context, io_manager: Manager) -> Results:
    """The backtest expects each feeder's filled load to be close to the truth."""
    with io_manager.step() as workspace:
        rows = expected_error_verdicts(workspace)
    yield from _report(context, _result("expected_error", rows, blocking=False, unit="feeders with gaps"))


def export_explained(context: Context, io_manager: Manager) -> Results:
    """Solar or wind accounts for what each feeder exports. If not, its gross load is too low."""
    with io_manager.step() as workspace:
        rows = export_verdicts(workspace)
    yield from _report(context, _result("export_explained", rows, blocking=False, unit="feeders"))


def feeders_reporting(context: Context, io_manager: Manager) -> Results:
    """Each feeder in service has a recent reading. `max_silence` and `live` in study.toml say how recent."""
    with io_manager.step() as workspace:
        rows = silence_verdicts(workspace)
    yield from _report(context, _result("feeders_reporting", rows, blocking=False, unit="feeders in service"))


def files_readable(context: Context, io_manager: Manager) -> Results:
    """Every relay file could be read. If not, the others are used and the run ends as failed."""
    with io_manager.step() as workspace:
        files = readings.read_files(workspace.database).values()
    yield from _require_none(context, [str(file.problem) for file in files if file.status == "unreadable"])


def feeders_finished(context: Context, io_manager: Manager) -> Results:
    """No feeder was set aside. If one was, the others are finished and the run ends as failed."""
    run = context.run
    with io_manager.step() as workspace:
        rows = results.read_view(workspace.database, SET_ASIDE_FEEDERS).to_pylist()
        # This is an update's last step, and it is reached only if no asset failed.
        if run.job_name == selection.UPDATE_JOB:
            has_all_assets = len(run.asset_selection or selection.UPDATED) == len(selection.UPDATED)
            if has_all_assets and not (io_manager.partitions.feeders or io_manager.partitions.months):
                record_update(workspace)
            # The command prints this itself.
            if run.remote_job_origin:
                context.log.info("\n".join(summarise(workspace).lines()))
    problems = [f"Feeder {row['feeder_id']} was set aside at {row['asset']}: {row['cause']}" for row in rows]
    yield from _require_none(context, problems)


def build_checks(location: StudyLocation) -> list[dg.AssetChecksDefinition]:
    key = location.asset_key
    audits: dict[str, list[Callable[..., Any]]] = {
        "clean_series_checks": [*constraints.BLOCKING_CHECKS, *constraints.WARNING_CHECKS],
        "power_series_checks": [*constraints.POWER_CHECKS],
    }
    single: dict[Callable[..., Any], list[str]] = {
        files_readable: ["relay_files"],
        feeders_reporting: ["relay_files"],
        expected_error: ["fill_models"],
        export_explained: ["generation_models"],
        fill_better_than_naive: ["benchmark_results"],
        feeders_finished: ["report", *(name for name in selection.UPDATED if name != "report")],
    }
    return [
        dg.multi_asset_check(
            name=name,
            specs=[
                dg.AssetCheckSpec(
                    check.__name__,
                    asset=key(STAGES[name].inputs[0].name),
                    description=check.__doc__,
                    blocking=check in constraints.BLOCKING_CHECKS,
                )
                for check in checks
            ],
            can_subset=True,
        )(audit)
        for name, checks in audits.items()
    ] + [
        dg.asset_check(asset=key(asset), additional_deps=list(map(key, after)), description=check.__doc__)(
            check
        )
        for check, (asset, *after) in single.items()
    ]


def _require_none(context: Context, problems: Sequence[str]) -> Results:
    """A blocking check would stop the assets after it. A step that fails beside them does not."""
    text = "\n".join(problems[: metadata.MAX_LISTED])
    listed = metadata.listing("problems", [{"problem": each} for each in problems], ["problem"])
    description = f"Failed for {len(problems):,}." if problems else "Holds for all."
    yield from _report(
        context, dg.AssetCheckResult(passed=not problems, description=description, metadata=listed)
    )
    if problems:
        raise dg.Failure(text, metadata={LEFT_OUT: len(problems)}, allow_retries=False)


def _report(context: Context, *verdicts: dg.AssetCheckResult) -> Results:
    """Dagster shows the result of the run that was created last, and only if it judged the last materialization.

    Runs that overlap can get their turns in another order. Their results are then reported once more, as the newest.
    """
    yield from verdicts
    instance, run_id, checks = context.instance, context.run.run_id, context.selected_asset_check_keys
    [own] = instance.get_run_records(dg.RunsFilter(run_ids=[run_id]))
    overlapping = instance.get_run_records(dg.RunsFilter(updated_after=own.create_timestamp))
    others = [record.dagster_run for record in overlapping if record.dagster_run.run_id != run_id]
    asset = next(iter(checks)).asset_key
    if any(run.job_name == selection.UPDATE_JOB or asset in (run.asset_selection or ()) for run in others):
        for entry in instance.all_logs(run_id, of_type=dg.DagsterEventType.ASSET_CHECK_EVALUATION):
            result = entry.get_dagster_event().event_specific_data
            if isinstance(result, dg.AssetCheckEvaluation) and result.asset_check_key in checks:
                instance.report_runless_asset_event(result)


def _result(name: str, rows: Rows, *, blocking: bool, unit: str = "feeder-months") -> dg.AssetCheckResult:
    """Dagster knows only passed and failed, so what could not be checked is a warning that says so."""
    by_status = {status: [row for row in rows if row["status"] == status] for status in Status}
    failed, unchecked = by_status[Status.FAILED], by_status[Status.NOT_CHECKED]
    if failed:
        description = f"Failed for {len(failed):,} of {len(rows):,} {unit}."
    elif unchecked:
        description = f"Not checked for {len(unchecked):,} of {len(rows):,} {unit}: {unchecked[0]['detail']}."
    else:
        description = f"Holds for all {len(rows):,} {unit}." if rows else "Applies to no feeder."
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
