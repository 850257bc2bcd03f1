"""Plots, each a function from tables to a matplotlib Figure. Importing this package loads matplotlib."""

from feeder_pipeline.reporting.plots.benchmark import (
    plot_benchmark_by_gap_length,
    plot_benchmark_by_loss_level,
    plot_benchmark_summary,
)
from feeder_pipeline.reporting.plots.bus_voltage import plot_bus_voltage
from feeder_pipeline.reporting.plots.canvas import to_png
from feeder_pipeline.reporting.plots.gaps import plot_gaps_by_feeder, plot_gaps_by_length, plot_gaps_by_phases
from feeder_pipeline.reporting.plots.peaks import plot_daily_peaks, plot_peaks
from feeder_pipeline.reporting.plots.typical_profiles import plot_dendrogram, plot_typical_profiles

__all__ = [
    "plot_benchmark_by_gap_length",
    "plot_benchmark_by_loss_level",
    "plot_benchmark_summary",
    "plot_bus_voltage",
    "plot_daily_peaks",
    "plot_dendrogram",
    "plot_gaps_by_feeder",
    "plot_gaps_by_length",
    "plot_gaps_by_phases",
    "plot_peaks",
    "plot_typical_profiles",
    "to_png",
]
