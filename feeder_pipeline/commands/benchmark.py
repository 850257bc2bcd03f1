"""feeder-pipeline benchmark"""

from collections.abc import Mapping
from pathlib import Path

from feeder_pipeline.commands.run import updating
from feeder_pipeline.errors import StudyError
from feeder_pipeline.pipeline.benchmark import Benchmark
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import results
from feeder_pipeline.store.evaluation_tables import BENCHMARK_RESULTS

SHOWN = {"loss_percent": (1, 5, 25, 50, 75, 95), "gap_hours": (1, 6, 24, 168, 672)}
TITLES = {"loss_percent": "per cent of readings hidden", "gap_hours": "hours of each gap"}


def run_benchmark(study: Path, output: Path | None, config: Mapping[str, object], *, verbose: bool) -> int:
    workspace = Workspace(study, output)
    with updating(workspace, verbose=verbose) as updater:
        updater.update()
        updater.materialize(
            {Benchmark.name}, {}, {Benchmark.name: {"config": dict(config)}}, job="benchmark_fills"
        )
    if updater.failures:
        print(*updater.failures, sep="\n")
        return 1
    trials = results.read_view(workspace.database, BENCHMARK_RESULTS, plan="full").to_pandas()
    if trials.empty:
        raise StudyError(
            f"{study}: no feeder has a long enough stretch of readings to benchmark. Add a few days."
        )
    for level, shown in SHOWN.items():
        table = trials[trials[level].isin(shown)].pivot_table("mape_percent", ["quantity", "method"], level)
        if not table.empty:
            table = table.rename(columns="{:g}".format).rename_axis(columns=None)
            print(f"MAPE (%) by {TITLES[level]}\n{table.to_string(float_format='%.2f', na_rep='')}\n")
    print(f"Tables: benchmark_results and benchmark_summary in {workspace.database.path}")
    print(f"Plots:  {workspace.plots}")
    return 0
