"""The fill that gives the clean series."""

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.methods.fill import FILLERS, Fill, FillContext
from feeder_pipeline.methods.fill.context.backtest import Choices
from feeder_pipeline.methods.fill.context.filler import CONTEXT, BacktestedFill
from feeder_pipeline.methods.fill.transfer_detail import with_transfer_detail
from feeder_pipeline.study.series import FlaggedSeries


def fill_as_set(
    masked: FlaggedSeries,
    measured: Floats,
    context: FillContext,
    choices: Choices | None = None,
    *,
    only: Mask | None = None,
) -> Fill:
    """Fill by the method that the settings name. Without `choices`, the feeder is backtested first."""
    job = BacktestedFill(masked.series, context, FILLERS, context.settings.method, only=only)
    fill = job.fill(job.backtest() if choices is None else choices)
    if context.settings.method == CONTEXT:
        fill = with_transfer_detail(fill, masked.reasons, measured)
    return fill
