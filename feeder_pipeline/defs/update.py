"""Bringing a study up to date through Dagster runs. The command, the schedule and the sensor all do this."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, product
from typing import Any

import dagster as dg

from feeder_pipeline.defs import assets, checks, partitions
from feeder_pipeline.defs.io_manager import EVERYTHING, DuckDBIOManager
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.defs.selection import BEYOND_RANGE, ONLY_OUTDATED, ONLY_RANGE
from feeder_pipeline.defs.unrecorded import find_unrecorded, is_recorded
from feeder_pipeline.errors import StudyError, did_you_mean
from feeder_pipeline.pipeline.intake import Intake
from feeder_pipeline.pipeline.outdated import Selection, find_outdated, record_update
from feeder_pipeline.pipeline.workers import require_workers
from feeder_pipeline.pipeline.workspace import Workspace

ASSETS = list(assets.ASSETS.values())
CHECKS = list(dg.load_asset_checks_from_modules([checks]))


@dataclass
class Updater:
    location: StudyLocation
    instance: dg.DagsterInstance
    verbose: bool = False
    runs: int = 0
    failures: list[str] = field(default_factory=list)
    """The steps that failed, such as a blocking check."""

    def update(self, *, feeders: Sequence[str] = (), months: Sequence[str] = (), full: bool = False) -> None:
        """Read changed files, and compute what they or changed settings have outdated."""
        workspace = self.location.open()
        with workspace.exclusive():
            recorded = is_recorded(self.instance, dg.AssetKey(Intake.name))
            self.take_in_files(workspace, everything=full or not recorded, reread=full)
            catalog = workspace.catalog
            _require_known("--feeder", feeders, catalog.feeders)
            _require_known("--month", months, catalog.months)
            if full:
                workspace.daily_update = None
            selection = Selection(feeders or None, months or None, only_outdated=not full, label="any other")
            outdated = find_outdated(workspace, selection)
            unrecorded = find_unrecorded(self.instance, workspace, selection, [*ASSETS, *CHECKS])
            outdated.stages |= unrecorded.stages - {Intake.name}
            outdated.feeders |= unrecorded.feeders
            if outdated.stages:
                require_workers(workspace)
            tags = {} if full else {ONLY_OUTDATED: "true"}
            tags |= {ONLY_RANGE: "true"} if feeders else {}
            if everything := not (feeders or months):
                tags[BEYOND_RANGE] = "true"
            needed = {*(outdated.main_months if everything else outdated.months), *unrecorded.months}
            feeder_spans = _spans(list(catalog.feeders), feeders, outdated.feeders)
            rectangles = list(product(feeder_spans, _spans(catalog.months, months, needed)))
            for (first, last), (start, end) in rectangles:
                span = {
                    partitions.RANGE_START: partitions.partition_key(first, start),
                    partitions.RANGE_END: partitions.partition_key(last, end),
                }
                self.materialize(outdated.stages, tags | span)
            if not rectangles:
                self.materialize(outdated.stages, tags)
            if everything and not self.failures:
                record_update(workspace)

    def update_extra(self, extra: Sequence[dg.AssetsDefinition], *, feeders: Sequence[str] = ()) -> None:
        """After `update`, bring up to date unpartitioned assets that it leaves out."""
        catalog = self.location.open().catalog
        for first, last in _spans(list(catalog.feeders), feeders, catalog.feeders):
            tags = {
                ONLY_OUTDATED: "true",
                ONLY_RANGE: "true",
                partitions.RANGE_START: partitions.partition_key(first, catalog.months[0]),
                partitions.RANGE_END: partitions.partition_key(last, catalog.months[0]),
            }
            self._run(dg.AssetSelection.assets(*extra), tags, extra=extra)

    def take_in_files(self, workspace: Workspace, *, everything: bool = False, reread: bool = False) -> None:
        if everything or not Intake(workspace).is_current():
            self.materialize({Intake.name}, {EVERYTHING: "true"} if reread else {})
            if self.failures:
                raise StudyError(self.failures[0])
        partitions.register(self.instance, workspace.catalog)

    def materialize(
        self, names: Collection[str], tags: Mapping[str, str], config: Mapping[str, Any] | None = None
    ) -> None:
        """One run of the named assets with their checks, and of the named groups of checks."""
        if not names:
            return
        selection: dg.AssetSelection = dg.AssetSelection.assets(
            *(each for each in ASSETS if each.key.path[-1] in names)
        )
        selection |= dg.AssetSelection.checks(*(each for each in CHECKS if each.op.name in names))
        self._run(selection, tags, config)

    def _run(
        self,
        selection: dg.AssetSelection,
        tags: Mapping[str, str],
        config: Mapping[str, Any] | None = None,
        extra: Sequence[dg.AssetsDefinition] = (),
    ) -> None:
        level = "INFO" if self.verbose else "CRITICAL"
        result = dg.materialize(
            [*ASSETS, *extra, *CHECKS],
            selection=selection,
            instance=self.instance,
            resources={"io_manager": DuckDBIOManager(location=self.location)},
            run_config={"loggers": {"console": {"config": {"log_level": level}}}, "ops": dict(config or {})},
            tags=tags,
            raise_on_error=False,
        )
        self.runs += 1
        self.failures = list(dict.fromkeys([*self.failures, *_failures(result)]))


def _require_known(option: str, chosen: Sequence[str], known: Collection[str]) -> None:
    for name in chosen:
        if name not in known:
            listed = list(known)
            hint = did_you_mean(name, known) if option == "--feeder" else ""
            raise StudyError(
                f"{option} {name}: not in the study, which runs from {listed[0]} to {listed[-1]}.{hint}"
            )


def _spans(
    ordered: Sequence[str], allowed: Collection[str], needed: Collection[str]
) -> Iterator[tuple[str, str]]:
    """As few ranges as cover what is needed without taking in what is not allowed."""
    for is_allowed, names in groupby(ordered, lambda name: not allowed or name in allowed):
        if is_allowed and (wanted := [name for name in names if name in needed]):
            yield wanted[0], wanted[-1]


def _failures(result: dg.ExecuteInProcessResult) -> Iterator[str]:
    for event in result.get_step_failure_events():
        data = event.step_failure_data
        cause = data.error and (data.error.cause or data.error)
        if cause and cause.cls_name == "DagsterExecutionInterruptedError":
            raise KeyboardInterrupt
        if cause and cause.cls_name == "StoreError":
            yield cause.message.partition(": ")[2].strip()
        elif data.user_failure_data and data.user_failure_data.description:
            yield data.user_failure_data.description
        elif data.error and data.error.cls_name == "DagsterAssetCheckFailedError":
            yield "A blocking check failed, so the assets after it were not computed."
        elif cause:
            first_line = cause.message.strip().splitlines()[0]
            yield f"{event.step_key} failed: {first_line}. Run with --verbose for the traceback."
    if not result.success and not result.get_step_failure_events():
        yield "The run stopped early. Run with --verbose to see why."
