"""The pipeline as assets. Each names its work, and the IO manager computes and stores it in batches."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dagster as dg
from pydantic import Field

from feeder_pipeline import __version__
from feeder_pipeline.defs import metadata
from feeder_pipeline.defs.io_manager import Described, DuckDBIOManager
from feeder_pipeline.defs.partitions import BY_FEEDER_AND_MONTH
from feeder_pipeline.evaluation.plan import FULL
from feeder_pipeline.pipeline.benchmark import Benchmark
from feeder_pipeline.pipeline.intake import Intake
from feeder_pipeline.pipeline.report import Report
from feeder_pipeline.pipeline.stages.analyses import BusVoltage, GapStatistics
from feeder_pipeline.pipeline.stages.association_rules import AssociationRules
from feeder_pipeline.pipeline.stages.clean import CleanSeries, PowerSeries
from feeder_pipeline.pipeline.stages.fill_models import FillModels
from feeder_pipeline.pipeline.stages.masking import DetectedEvents, OutlierMaskedSeries
from feeder_pipeline.pipeline.stages.paper_fill import CurveDonors, NsscFill, OwnCurves, PhaseRatioFill
from feeder_pipeline.pipeline.stages.planning import PlanningSummary
from feeder_pipeline.pipeline.stages.readings import RawRelays, SyncedSeries
from feeder_pipeline.pipeline.stages.typical_profiles import TypicalLoadProfiles
from feeder_pipeline.reporting import figures
from feeder_pipeline.store import (
    evaluation_tables,
    fill_tables,
    planning_tables,
    result_tables,
    rule_tables,
    series_tables,
)
from feeder_pipeline.store.table import Grain, Table


def stored_in(table: Table, *, group: str) -> Callable[[Callable[..., Any]], dg.AssetsDefinition]:
    """`dg.asset` for an asset that is this table: with its schema, and partitioned if it is a series."""
    is_series = table.grain is Grain.SAMPLES
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        return dg.asset(
            group_name=group,
            kinds={"duckdb"},
            metadata=metadata.schema_of(table),
            code_version=__version__,
            partitions_def=BY_FEEDER_AND_MONTH if is_series else None,
            backfill_policy=dg.BackfillPolicy.single_run() if is_series else None,
        )


@stored_in(result_tables.RELAY_FILES, group="readings")
def relay_files(io_manager: dg.ResourceParam[DuckDBIOManager]) -> Intake:
    """The files in relays/, read if new or changed. Their feeders and months become the partitions."""
    return Intake(io_manager.workspace)


@stored_in(series_tables.RAW_RELAYS, group="readings")
def raw_relays(relay_files: Intake) -> RawRelays:
    """The readings as exported, with overlapping exports counted once."""
    return RawRelays(relay_files.workspace)


@stored_in(series_tables.SYNCED, group="readings")
def synced_series(raw_relays: RawRelays) -> SyncedSeries:
    """On one grid: the nearest reading, or the mean of held values; and zero before commissioning."""
    return SyncedSeries.after(raw_relays)


@stored_in(result_tables.DETECTED_EVENTS, group="detection")
def detected_events(synced_series: SyncedSeries) -> DetectedEvents:
    """Transfers, bad readings and meter errors, judged by each feeder's history and by the other feeders."""
    return DetectedEvents.after(synced_series)


@stored_in(series_tables.MASKED, group="detection")
def outlier_masked_series(
    synced_series: SyncedSeries, detected_events: DetectedEvents
) -> OutlierMaskedSeries:
    """The series without its rejected readings. The view masked_readings gives each one's reason."""
    return OutlierMaskedSeries.after(synced_series, detected_events)


@stored_in(rule_tables.ASSOCIATION_RULES, group="detection")
def association_rules(outlier_masked_series: OutlierMaskedSeries) -> Described:
    """How V, I, P and Q go together, in sentences. Set mine = true under [detect.rules] to have them mined."""
    stage = AssociationRules.after(outlier_masked_series)
    columns = ("feeder_id", "rule", "support", "confidence")
    return Described(stage, lambda: metadata.listing("best_supported", stage.best_supported(), columns))


@stored_in(series_tables.PHASE_RATIO_FILL, group="paper_fill")
def phase_ratio_fill(outlier_masked_series: OutlierMaskedSeries) -> PhaseRatioFill:
    """Gaps of up to 90 minutes interpolated, and lost phases filled from their ratio to the others."""
    return PhaseRatioFill.after(outlier_masked_series)


@stored_in(result_tables.WEEKDAY_CURVES, group="paper_fill")
def weekday_curves(phase_ratio_fill: PhaseRatioFill) -> OwnCurves:
    """The normalised standard day of each weekday, from each feeder's complete days."""
    return OwnCurves.after(phase_ratio_fill)


@stored_in(result_tables.CURVE_DONORS, group="paper_fill")
def curve_donors(weekday_curves: OwnCurves, phase_ratio_fill: PhaseRatioFill) -> CurveDonors:
    """The most similar feeder's curves, for feeders with too few complete days."""
    return CurveDonors.after(weekday_curves, phase_ratio_fill)


@stored_in(series_tables.NSSC_FILL, group="paper_fill")
def nssc_fill(phase_ratio_fill: PhaseRatioFill, curve_donors: CurveDonors) -> NsscFill:
    """Long gaps filled with weekday curves, scaled by the extremes of the days around them."""
    return NsscFill.after(phase_ratio_fill, curve_donors)


@stored_in(result_tables.TYPICAL_PROFILES, group="paper_fill")
def typical_profiles(outlier_masked_series: OutlierMaskedSeries) -> Described:
    """Each feeder's days clustered by shape, and each group's fuzzy typical load profile."""
    stage = TypicalLoadProfiles.after(outlier_masked_series)
    return Described(stage, lambda: metadata.pictures(figures.draw_typical_profiles(stage.workspace)))


@stored_in(fill_tables.FILL_MODELS, group="results")
def fill_models(outlier_masked_series: OutlierMaskedSeries) -> FillModels:
    """A backtest of each feeder on its own readings, which chooses its fill methods and sizes its bands."""
    return FillModels.after(outlier_masked_series)


@stored_in(series_tables.CLEAN, group="results")
def clean_series(
    outlier_masked_series: OutlierMaskedSeries, fill_models: FillModels, curve_donors: CurveDonors
) -> CleanSeries:
    """The complete series that users take. The table edits explains each value that is not a reading."""
    return CleanSeries.after(outlier_masked_series, fill_models, curve_donors)


@stored_in(series_tables.POWER, group="results")
def power_series(clean_series: CleanSeries) -> PowerSeries:
    """Active, reactive and apparent power, and their energies."""
    return PowerSeries.after(clean_series)


@stored_in(planning_tables.PLANNING_SUMMARY, group="results")
def planning_summary(power_series: PowerSeries) -> Described:
    """Peaks, minima, loading and a data-quality grade for each feeder and substation."""
    stage = PlanningSummary.after(power_series)
    return Described(stage, lambda: metadata.pictures(figures.draw_peaks(stage.workspace)))


@stored_in(evaluation_tables.GAP_STATISTICS, group="evaluation")
def gap_statistics(outlier_masked_series: OutlierMaskedSeries) -> Described:
    """Gaps by phases lost, by length and by feeder."""
    stage = GapStatistics.after(outlier_masked_series)
    return Described(stage, lambda: metadata.pictures(figures.draw_gaps(stage.workspace)))


@stored_in(evaluation_tables.BUS_VOLTAGE, group="evaluation")
def bus_voltage(outlier_masked_series: OutlierMaskedSeries) -> Described:
    """A paired t-test of whether transfers move the bus voltage, which is why voltage is not masked."""
    stage = BusVoltage.after(outlier_masked_series)

    def describe() -> metadata.Metadata:
        test = figures.bus_voltage_test(stage.workspace)
        figures_of_test = {"t_statistic": test.t_statistic, "p_value": test.p_value}
        facts = {"buses": len(test.buses)} | {
            k: round(v, 4) for k, v in figures_of_test.items() if v is not None
        }
        return facts | metadata.pictures(figures.draw_bus_voltage(stage.workspace))

    return Described(stage, describe)


class BenchmarkConfig(dg.Config):
    full: bool = Field(default=False, description="Run the paper's whole protocol instead of the light one.")
    feeders: int = Field(default=FULL.feeders, ge=1, description="How many feeders the full protocol tests.")
    repeats: int = Field(default=FULL.repeats, ge=1, description="How often it repeats each level.")
    seed: int = Field(default=FULL.seed, ge=0, description="Chooses which readings it hides.")


@stored_in(evaluation_tables.BENCHMARK_RESULTS, group="evaluation")
def benchmark_results(
    config: BenchmarkConfig, nssc_fill: NsscFill, gap_statistics: GapStatistics
) -> Described:
    """Every filler's error on real readings that were hidden the way this fleet loses them."""
    plan = replace(FULL, feeders=config.feeders, repeats=config.repeats, seed=config.seed)
    benchmark = Benchmark(nssc_fill, gap_statistics, plan if config.full else None)
    return Described(benchmark, lambda: metadata.pictures(figures.draw_benchmark(benchmark)))


@dg.asset(group_name="results", kinds={"plotly"}, code_version=__version__, deps=[benchmark_results])
def report(planning_summary: PlanningSummary) -> Described:
    """Pages for the fleet and for each feeder, which open offline from output/report/index.html."""
    work = Report(planning_summary.power_series.clean_series)
    return Described(work, lambda: metadata.pictures(figures.draw_daily_peaks(work)))
