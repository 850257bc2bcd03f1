"""What a study still needs computed."""

from collections import Counter
from dataclasses import dataclass, field

from feeder_pipeline.pipeline.benchmark import Benchmark
from feeder_pipeline.pipeline.graph import STAGES, AnyStage
from feeder_pipeline.pipeline.report import Report
from feeder_pipeline.pipeline.stage import Scope
from feeder_pipeline.pipeline.state.daily import note_update
from feeder_pipeline.pipeline.state.ledger import Selection as Selection
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store.results import ALL_MONTHS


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
    """What an update has to do."""
    outdated = Outdated()
    with workspace.database.session():
        ledger = workspace.open_ledger()
        for stage in (stage for stage in STAGES.values() if not stage.on_request):
            for feeder_id, months in ledger.plan(stage, selection).items():
                outdated.stages.add(stage.name)
                if months != [ALL_MONTHS]:
                    outdated.feeders.add(feeder_id)
                    outdated.months.update(months)
            # It follows what is stored of its input, which is about to change.
            if stage.scope is Scope.SUBSTATION and stage.inputs[0].name in outdated.stages:
                outdated.stages.add(stage.name)
        if not selection.only_outdated or not Benchmark(workspace).is_current():
            outdated.stages.add(Benchmark.name)
        if outdated.stages or not Report(workspace).is_current():
            outdated.stages.add(Report.name)
    return outdated


def plan(workspace: Workspace, stage: AnyStage, selection: Selection) -> dict[str, list[str]]:
    """By feeder, the selected partitions that need computing."""
    return workspace.open_ledger().plan(stage, selection)


def record_update(workspace: Workspace) -> None:
    """Record that every feeder and month has been brought up to date."""
    note_update(workspace.database, workspace.catalog, workspace.study, workspace.daily_update)
