"""The graph, declared once. The Dagster assets are made from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from feeder_pipeline.store.schema import TABLES
from feeder_pipeline.store.table import Grain, Table

T = TypeVar("T")
S = TypeVar("S")


@dataclass(frozen=True, eq=False, kw_only=True)
class Node:
    """A step of the pipeline."""

    name: str
    description: str
    group: str
    version: int = 1
    inputs: tuple[Node, ...] = ()
    table: Table | None = None
    is_check: bool = False
    """Whether it checks its first input, and is no asset itself."""
    on_request: bool = False
    """Whether an update leaves it out."""

    @property
    def partitioned(self) -> bool:
        """By feeder and month."""
        return self.table is not None and self.table.grain in (Grain.SAMPLES, Grain.MONTH)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage(Node, Generic[T, S]):
    """A step that works feeder by feeder."""

    table: Table


AnyStage = Stage[Any, Any]

relay_files = Node(
    name="relay_files",
    description="The files in relays/, read if new or changed. Their feeders and months become the partitions.",
    group="readings",
    table=TABLES["relay_files"],
)
raw_relays = AnyStage(
    name="raw_relays",
    description="The readings as exported, with overlapping exports counted once.",
    group="readings",
    inputs=(relay_files,),
    table=TABLES["raw_relays"],
)
synced_series = AnyStage(
    name="synced_series",
    description="On one grid: the nearest reading, or the mean of held values; and zero before commissioning.",
    group="readings",
    inputs=(raw_relays,),
    table=TABLES["synced_series"],
)
detected_events = AnyStage(
    name="detected_events",
    description="Transfers, bad readings and meter errors, judged by each feeder's history and by the other feeders.",
    group="detection",
    inputs=(synced_series,),
    table=TABLES["detected_events"],
)
outlier_masked_series = AnyStage(
    name="outlier_masked_series",
    description="The series without its rejected readings. The view masked_readings gives each one's reason.",
    group="detection",
    inputs=(
        synced_series,
        detected_events,
    ),
    table=TABLES["outlier_masked_series"],
)
association_rules = AnyStage(
    name="association_rules",
    description="How V, I, P and Q go together, in sentences. Set mine = true under [detect.rules] to have them mined.",
    group="detection",
    inputs=(outlier_masked_series,),
    table=TABLES["association_rules"],
)
phase_ratio_fill = AnyStage(
    name="phase_ratio_fill",
    description="Gaps of up to 90 minutes interpolated, and lost phases filled from their ratio to the others.",
    group="paper_fill",
    inputs=(outlier_masked_series,),
    table=TABLES["phase_ratio_fill"],
)
weekday_curves = AnyStage(
    name="weekday_curves",
    description="The normalised standard day of each weekday, from each feeder's complete days.",
    group="paper_fill",
    inputs=(phase_ratio_fill,),
    table=TABLES["weekday_curves"],
)
curve_donors = AnyStage(
    name="curve_donors",
    description="The most similar feeder's curves, for feeders with too few complete days.",
    group="paper_fill",
    inputs=(
        weekday_curves,
        phase_ratio_fill,
    ),
    table=TABLES["curve_donors"],
)
nssc_fill = AnyStage(
    name="nssc_fill",
    description="Long gaps filled with weekday curves, scaled by the extremes of the days around them.",
    group="paper_fill",
    inputs=(
        phase_ratio_fill,
        curve_donors,
    ),
    table=TABLES["nssc_fill"],
)
typical_profiles = AnyStage(
    name="typical_profiles",
    description="Each feeder's days clustered by shape, and each group's fuzzy typical load profile.",
    group="paper_fill",
    inputs=(outlier_masked_series,),
    table=TABLES["typical_profiles"],
)
fill_models = AnyStage(
    name="fill_models",
    description="A backtest of each feeder on its own readings, which chooses its fill methods and sizes its bands.",
    group="results",
    inputs=(
        outlier_masked_series,
        detected_events,
    ),
    table=TABLES["fill_models"],
)
clean_series = AnyStage(
    name="clean_series",
    description="The complete series that users take. The table edits explains each value that is not a reading.",
    group="results",
    inputs=(
        outlier_masked_series,
        fill_models,
        curve_donors,
        detected_events,
        synced_series,
        raw_relays,
    ),
    table=TABLES["clean_series"],
)
clean_series_checks = AnyStage(
    name="clean_series_checks",
    description="The checks of what is stored of clean_series.",
    group="results",
    inputs=(
        clean_series,
        synced_series,
    ),
    table=TABLES["clean_series_checks"],
    is_check=True,
)
power_series = AnyStage(
    name="power_series",
    description="Active, reactive and apparent power, and their energies.",
    group="results",
    inputs=(clean_series,),
    table=TABLES["power_series"],
)
power_series_checks = AnyStage(
    name="power_series_checks",
    description="The checks of what is stored of power_series.",
    group="results",
    inputs=(power_series,),
    table=TABLES["power_series_checks"],
    is_check=True,
)
planning_summary = AnyStage(
    name="planning_summary",
    description="Peaks, minima, loading and a data-quality grade for each feeder and substation.",
    group="results",
    inputs=(
        clean_series,
        detected_events,
        power_series,
    ),
    table=TABLES["planning_summary"],
)
gap_statistics = AnyStage(
    name="gap_statistics",
    description="Gaps by phases lost, by length and by feeder.",
    group="evaluation",
    inputs=(outlier_masked_series,),
    table=TABLES["gap_statistics"],
)
bus_voltage = AnyStage(
    name="bus_voltage",
    description="A paired t-test of whether transfers move the bus voltage, which is why voltage is not masked.",
    group="evaluation",
    inputs=(outlier_masked_series,),
    table=TABLES["bus_voltage"],
)
load_forecasts = AnyStage(
    name="load_forecasts",
    description="Each hour's day-ahead forecast by SSA and neural networks, and each week's gain and offset against it.",
    group="forecast",
    inputs=(outlier_masked_series,),
    table=TABLES["load_forecasts"],
    on_request=True,
)
meter_errors = AnyStage(
    name="meter_errors",
    description="Lasting gain and offset errors, each with the line of overrides.csv that would correct it.",
    group="forecast",
    inputs=(load_forecasts,),
    table=TABLES["meter_errors"],
    on_request=True,
)
benchmark_results = Node(
    name="benchmark_results",
    description="Every filler's error on real readings that were hidden the way this fleet loses them.",
    group="evaluation",
    inputs=(
        outlier_masked_series,
        gap_statistics,
        nssc_fill,
    ),
    table=TABLES["benchmark_results"],
)
report = Node(
    name="report",
    description="Pages for the fleet and for each feeder, which open offline from output/report/index.html.",
    group="results",
    inputs=(
        planning_summary,
        benchmark_results,
        clean_series,
        detected_events,
    ),
)

NODES: dict[str, Node] = {
    node.name: node
    for node in (
        relay_files,
        raw_relays,
        synced_series,
        detected_events,
        outlier_masked_series,
        association_rules,
        phase_ratio_fill,
        weekday_curves,
        curve_donors,
        nssc_fill,
        typical_profiles,
        fill_models,
        clean_series,
        clean_series_checks,
        power_series,
        power_series_checks,
        planning_summary,
        gap_statistics,
        bus_voltage,
        load_forecasts,
        meter_errors,
        benchmark_results,
        report,
    )
}
"""Each after its inputs."""
STAGES: dict[str, AnyStage] = {name: node for name, node in NODES.items() if isinstance(node, Stage)}
