"""What a study still needs computed."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from feeder_pipeline.pipeline.benchmark import Benchmark
from feeder_pipeline.pipeline.report import Report
from feeder_pipeline.pipeline.runner import Selection, plan
from feeder_pipeline.pipeline.stage import Stage
from feeder_pipeline.pipeline.stages.analyses import BusVoltage, GapStatistics
from feeder_pipeline.pipeline.stages.association_rules import AssociationRules
from feeder_pipeline.pipeline.stages.audits import CleanSeriesAudit, PowerSeriesAudit
from feeder_pipeline.pipeline.stages.clean import CleanSeries, PowerSeries
from feeder_pipeline.pipeline.stages.fill_models import FillModels
from feeder_pipeline.pipeline.stages.masking import DetectedEvents, OutlierMaskedSeries
from feeder_pipeline.pipeline.stages.paper_fill import CurveDonors, NsscFill, OwnCurves, PhaseRatioFill
from feeder_pipeline.pipeline.stages.planning import PlanningSummary
from feeder_pipeline.pipeline.stages.readings import RawRelays, SyncedSeries
from feeder_pipeline.pipeline.stages.typical_profiles import TypicalLoadProfiles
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
STAGES = {stage.table.name: stage for stage in _ALL}


@dataclass
class Outstanding:
    """The stages with work to do, and the feeders and months of their outdated partitions."""

    stages: set[str] = field(default_factory=set)
    feeders: set[str] = field(default_factory=set)
    months: Counter[str] = field(default_factory=Counter)
    """How many partitions of each."""

    @property
    def main_months(self) -> set[str]:
        """Without those that only a few feeders need."""
        return {month for month, count in self.months.items() if 4 * count >= max(self.months.values())}


def find_outstanding(workspace: Workspace, selection: Selection) -> Outstanding:
    outstanding, opened = Outstanding(), dict[type, Any]()
    with workspace.database.session():
        for name, stage in STAGES.items():
            for feeder_id, months in plan(stage.open(workspace, opened), selection).items():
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
