"""The pipeline as assets. Each names its work, and the IO manager computes and stores it in batches."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dagster as dg
from pydantic import Field

from feeder_pipeline.defs import metadata
from feeder_pipeline.defs.io_manager import Described, DuckDBIOManager
from feeder_pipeline.defs.partitions import BY_FEEDER_AND_MONTH
from feeder_pipeline.evaluation.plan import FULL
from feeder_pipeline.pipeline import graph
from feeder_pipeline.pipeline.benchmark import Benchmark
from feeder_pipeline.pipeline.graph import AnyStage, Node
from feeder_pipeline.pipeline.intake import Intake
from feeder_pipeline.pipeline.report import Report
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.reporting import figures
from feeder_pipeline.store import (
    results,
    rule_tables,
)


def asset_of(node: Node) -> Callable[[Callable[..., Any]], dg.AssetsDefinition]:
    """`dg.asset`, with all that the graph declares."""
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        return dg.asset(
            name=node.name,
            description=node.description,
            deps=[each.name for each in node.inputs],
            group_name=node.group,
            kinds={"duckdb" if node.table else "plotly"},
            metadata=metadata.schema_of(node.table) if node.table else None,
            code_version=str(node.version),
            partitions_def=BY_FEEDER_AND_MONTH if node.partitioned else None,
            backfill_policy=dg.BackfillPolicy.single_run() if node.partitioned else None,
        )


def _best_supported_rules(workspace: Workspace) -> metadata.Metadata:
    """The rules that hold most often: the best of each feeder, then the second best, up to ten."""
    rules = results.read_view(workspace.database, rule_tables.ASSOCIATION_RULES).to_pandas()
    rules = rules.sort_values("support", ascending=False, kind="stable").groupby("feeder_id").head(10)
    rules["place"] = rules.groupby("feeder_id").cumcount()
    rows = rules.sort_values(["place", "feeder_id"]).round(3).to_dict("records")
    return metadata.listing("best_supported", rows, ("feeder_id", "rule", "support", "confidence"))


def _bus_voltage_test(workspace: Workspace) -> metadata.Metadata:
    test = figures.bus_voltage_test(workspace)
    figures_of_test = {"t_statistic": test.t_statistic, "p_value": test.p_value}
    facts = {"buses": len(test.buses)} | {k: round(v, 4) for k, v in figures_of_test.items() if v is not None}
    return facts | metadata.pictures(figures.draw_bus_voltage(workspace))


_METADATA: dict[str, Callable[[Workspace], metadata.Metadata]] = {
    "association_rules": _best_supported_rules,
    "typical_profiles": lambda workspace: metadata.pictures(figures.draw_typical_profiles(workspace)),
    "planning_summary": lambda workspace: metadata.pictures(figures.draw_peaks(workspace)),
    "gap_statistics": lambda workspace: metadata.pictures(figures.draw_gaps(workspace)),
    "bus_voltage": _bus_voltage_test,
}


def _stage_asset(stage: AnyStage) -> dg.AssetsDefinition:
    def compute(io_manager: dg.ResourceParam[DuckDBIOManager]) -> Described:
        describe = _METADATA.get(stage.name, lambda _: {})
        return Described(stage, lambda: describe(io_manager.workspace))

    return asset_of(stage)(compute)


@asset_of(graph.relay_files)
def relay_files(io_manager: dg.ResourceParam[DuckDBIOManager]) -> Intake:
    return Intake(io_manager.workspace)


class BenchmarkConfig(dg.Config):
    full: bool = Field(default=False, description="Run the paper's whole protocol instead of the light one.")
    feeders: int = Field(default=FULL.feeders, ge=1, description="How many feeders the full protocol tests.")
    repeats: int = Field(default=FULL.repeats, ge=1, description="How often it repeats each level.")
    seed: int = Field(default=FULL.seed, ge=0, description="Chooses which readings it hides.")


@asset_of(graph.benchmark_results)
def benchmark_results(config: BenchmarkConfig, io_manager: dg.ResourceParam[DuckDBIOManager]) -> Described:
    plan = replace(FULL, feeders=config.feeders, repeats=config.repeats, seed=config.seed)
    benchmark = Benchmark.open(io_manager.workspace, plan if config.full else None)
    return Described(
        benchmark, lambda: metadata.pictures(figures.draw_benchmark(benchmark.workspace, benchmark.plan_name))
    )


@asset_of(graph.report)
def report(io_manager: dg.ResourceParam[DuckDBIOManager]) -> Described:
    work = Report.open(io_manager.workspace)
    return Described(work, lambda: metadata.pictures(figures.draw_daily_peaks(work.workspace, work.load_of)))


ASSETS = {each.op.name: each for each in (relay_files, benchmark_results, report)} | {
    name: _stage_asset(stage)
    for name, stage in graph.STAGES.items()
    if not (stage.is_check or stage.on_request)
}
