"""Linear interpolation: equation 1 of Peppanen et al., and the last resort of the other papers' fillers."""

from feeder_pipeline.methods.fill.base import Fill, FillContext
from feeder_pipeline.methods.fill.interpolation import interpolated
from feeder_pipeline.study.series import FeederSeries


def fill_linear(series: FeederSeries, context: FillContext) -> Fill:
    """A line across every gap. A gap at either end takes the nearest reading."""
    return Fill.of(series).then("linear", interpolated(series))


def finish_with_lines(fill: Fill, original: FeederSeries) -> Fill:
    """Close what a method had nothing to go on for, with lines between the original's readings."""
    return fill.then("linear", interpolated(original)) if fill.series.gaps.any() else fill
