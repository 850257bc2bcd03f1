"""The IO manager. Assets hand it lazy stages, so that a fleet never has to fit into memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace

import dagster as dg
from pydantic import PrivateAttr

from feeder_pipeline.defs import metadata, partitions, selection
from feeder_pipeline.defs.metadata import Metadata
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.errors import StudyError
from feeder_pipeline.pipeline.benchmark import Benchmark
from feeder_pipeline.pipeline.graph import NODES, AnyStage, Node
from feeder_pipeline.pipeline.intake import Intake
from feeder_pipeline.pipeline.report import Report
from feeder_pipeline.pipeline.runner import run_stage
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.reporting.report_paths import FLEET_PAGE
from feeder_pipeline.store import readings, results
from feeder_pipeline.store.result_tables import SET_ASIDE_FEEDERS

Work = Intake | AnyStage | Benchmark | Report
EVERYTHING = "feeder_pipeline/reread_files"


@dataclass(frozen=True)
class Described:
    """Work, with metadata that can be made only once its results are stored."""

    work: Work
    describe: Callable[[], Metadata]


@dataclass(frozen=True)
class Left:
    """Stands in for work that this run leaves alone. The stored rows stay as they are."""

    why: str


class DuckDBIOManager(dg.ConfigurableIOManager):
    """Stores the assets in the study's DuckDB file, and keeps other runs out while its own lasts."""

    location: StudyLocation
    _workspace: Workspace = PrivateAttr()

    @property
    def workspace(self) -> Workspace:
        return self._workspace

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator["DuckDBIOManager"]:
        self._workspace = self.location.open()
        if context.run and selection.ONLY_OUTDATED not in context.run.tags:
            self._workspace.daily_update = None
        with self._workspace.exclusive(), self._workspace.database.lingering():
            yield self

    def load_input(self, context: dg.InputContext) -> Node:
        return NODES[context.asset_key.path[-1]]

    def handle_output(self, context: dg.OutputContext, obj: Work | Described | Left) -> None:
        if isinstance(obj, Left):
            context.add_output_metadata({"computed_in_this_run": 0, "not_computed": obj.why})
            return
        work = obj.work if isinstance(obj, Described) else obj
        run, instance = context.step_context.dagster_run, context.step_context.instance
        with as_failure():
            if isinstance(work, Intake):
                facts: Metadata = self._store_files(work, run, instance)
            elif isinstance(work, Benchmark):
                if not (selection.ONLY_OUTDATED in run.tags and work.is_current()):
                    work.run()
                facts = {"plan": work.plan_name}
            elif isinstance(work, Report):
                facts = {"files_written": work.run(), "path": dg.MetadataValue.path(work.folder / FLEET_PAGE)}
            else:
                facts = self._store_stage(work, context)
            context.add_output_metadata(facts | (obj.describe() if isinstance(obj, Described) else {}))
        self.workspace.release_memory()

    def _store_files(self, intake: Intake, run: dg.DagsterRun, instance: dg.DagsterInstance) -> Metadata:
        changed = intake.run(everything=EVERYTHING in run.tags)
        catalog = self.workspace.catalog
        partitions.register(instance, catalog)
        records = readings.read_files(self.workspace.database).values()
        files, account = list(map(asdict, records)), readings.total_account(records)
        not_all_read = [
            file for file in files if file["rows_read"] < file["rows_in_file"] or file["rows_in_conflict"]
        ]
        return (
            {
                "files": len(files),
                "files_read_in_this_run": changed,
                **account,
                "feeders": len(catalog.feeders),
                "months": len(catalog.months),
            }
            | metadata.listing(
                "files_not_read", [file for file in files if file["problem"]], ["file", "problem"]
            )
            | metadata.listing("files_with_unused_rows", not_all_read, ["file", *account])
        )

    def _store_stage(self, stage: AnyStage, context: dg.OutputContext) -> Metadata:
        run, instance = context.step_context.dagster_run, context.step_context.instance
        chosen = selection.of_run(run, instance, partitioned=stage.partitioned)
        widened = selection.widened_to_backfill(chosen, run, instance, dg.AssetKey(stage.name))
        beyond = selection.BEYOND_RANGE in run.tags
        computed = run_stage(
            self.workspace, stage, replace(widened, feeders=None, months=None) if beyond else widened
        )
        for name, months in computed.items() if beyond else ():
            for month in (month for month in months if not chosen.has(name, month)):
                key = partitions.BY_FEEDER_AND_MONTH.get_partition_key_from_str(
                    partitions.partition_key(name, month)
                )
                context.log_event(dg.AssetMaterialization(stage.name, partition=key))
        catalog, database = self.workspace.catalog, self.workspace.database
        keys = [
            (entry.number, month)
            for name, entry in catalog.feeders.items()
            for month in (catalog.months if stage.partitioned else [results.ALL_MONTHS])
            if chosen.has(name, month)
        ]
        with database.session():
            counts = results.read_counts(database, stage.name, keys)
            failed = results.read_view(database, SET_ASIDE_FEEDERS, asset=stage.name).to_pylist()
        # Dagster copies this to each partition of the run, and metadata of their own would be quadratic.
        scope = {"counts_cover": f"the run's {len(keys):,} feeder-months"} if stage.partitioned else {}
        return (
            scope
            | {"computed_in_this_run": sum(map(len, computed.values()))}
            | dict(sorted(counts.items()))
            | metadata.listing("set_aside", failed, ["feeder_id", "cause"])
        )


@contextmanager
def as_failure() -> Iterator[None]:
    """Show a user's mistake as its one line, at the top of the failed step."""
    try:
        yield
    except StudyError as error:
        raise dg.Failure(str(error), metadata={"kind": type(error).__name__}, allow_retries=False) from None
