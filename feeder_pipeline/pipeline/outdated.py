"""What a study still needs computed."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from feeder_pipeline.pipeline.benchmark import Benchmark
from feeder_pipeline.pipeline.graph import STAGES, AnyStage
from feeder_pipeline.pipeline.report import Report
from feeder_pipeline.pipeline.stage import Stage
from feeder_pipeline.pipeline.stages.analyses import BusVoltage, GapStatistics
from feeder_pipeline.pipeline.stages.association_rules import AssociationRules
from feeder_pipeline.pipeline.stages.audits import CleanSeriesAudit, PowerSeriesAudit
from feeder_pipeline.pipeline.stages.clean import CleanSeries, PowerSeries
from feeder_pipeline.pipeline.stages.fill_models import FillModels
from feeder_pipeline.pipeline.stages.forecasts import FORECAST_STAGES
from feeder_pipeline.pipeline.stages.masking import DetectedEvents, OutlierMaskedSeries
from feeder_pipeline.pipeline.stages.paper_fill import CurveDonors, NsscFill, OwnCurves, PhaseRatioFill
from feeder_pipeline.pipeline.stages.planning import PlanningSummary
from feeder_pipeline.pipeline.stages.readings import RawRelays, SyncedSeries
from feeder_pipeline.pipeline.stages.typical_profiles import TypicalLoadProfiles
from feeder_pipeline.pipeline.state.daily import note_update
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store.results import ALL_MONTHS

_ALL: tuple[type[Stage[Any]], ...] = (
    RawRelays,
    SyncedSeries,
    DetectedEvents,
    OutlierMaskedSeries,
    AssociationRules,
    PhaseRatioFill,
    OwnCurves,
    CurveDonors,
    NsscFill,
    TypicalLoadProfiles,
    FillModels,
    CleanSeries,
    CleanSeriesAudit,
    PowerSeries,
    PowerSeriesAudit,
    PlanningSummary,
    GapStatistics,
    BusVoltage,
)
_CLASSES = {stage.table.name: stage for stage in _ALL} | FORECAST_STAGES


def open_stage(workspace: Workspace, stage: AnyStage) -> Stage[Any]:
    return _CLASSES[stage.name].open(workspace)


def fingerprints(workspace: Workspace, stage: AnyStage) -> dict[str, dict[str, str]]:
    """By feeder and month, the fingerprint of a partition that is up to date."""
    opened = open_stage(workspace, stage)
    with workspace.database.session():
        return {name: opened.fingerprints(name) for name in workspace.catalog.feeders}


def record_update(workspace: Workspace) -> None:
    """Record that every feeder and month has been brought up to date."""
    note_update(workspace.database, workspace.catalog, workspace.study, workspace.daily_update)


@dataclass(frozen=True)
class Selection:
    """The partitions to work on. None means all."""

    feeders: Collection[str] | None = None
    months: Collection[str] | None = None
    only_outdated: bool = True
    """If False, a partition is computed again unless it is up to date and `label` wrote it."""
    label: str = ""

    def has(self, feeder_id: str, month: str) -> bool:
        return (self.feeders is None or feeder_id in self.feeders) and (
            self.months is None or month in self.months or month == ALL_MONTHS
        )


def plan(workspace: Workspace, declared: AnyStage, selection: Selection) -> dict[str, list[str]]:
    """By feeder, the selected partitions that need computing."""
    stage, todo = open_stage(workspace, declared), {}
    with stage.workspace.database.session():
        for feeder_id, entry in stage.workspace.catalog.feeders.items():
            if not selection.has(feeder_id, ALL_MONTHS):
                continue
            months = set(stage.outdated(feeder_id))
            if not selection.only_outdated:
                months |= {
                    month
                    for month in stage.fingerprints(feeder_id)
                    if stage.ledger.get((entry.number, month), ("", None))[1] != selection.label
                }
            if chosen := sorted(month for month in months if selection.has(feeder_id, month)):
                todo[feeder_id] = chosen
    return todo


@dataclass
class Outdated:
    """The stages with work to do, and the feeders and months of their outdated partitions."""

    stages: set[str] = field(default_factory=set)
    feeders: set[str] = field(default_factory=set)
    months: Counter[str] = field(default_factory=Counter)
    """How many partitions of each."""

    @property
    def main_months(self) -> set[str]:
        """Without those that only a few feeders need."""
        return {month for month, count in self.months.items() if 4 * count >= max(self.months.values())}


def find_outdated(workspace: Workspace, selection: Selection) -> Outdated:
    outstanding = Outdated()
    with workspace.database.session():
        for name, stage in STAGES.items():
            for feeder_id, months in () if stage.on_request else plan(workspace, stage, selection).items():
                outstanding.stages.add(name)
                if months != [ALL_MONTHS]:
                    outstanding.feeders.add(feeder_id)
                    outstanding.months.update(months)
        if CleanSeries.table.name in outstanding.stages:
            outstanding.stages.add(PlanningSummary.table.name)
        if not selection.only_outdated or not Benchmark.open(workspace).is_current():
            outstanding.stages.add(Benchmark.name)
        if outstanding.stages or not Report.open(workspace).is_current():
            outstanding.stages.add(Report.name)
    return outstanding
