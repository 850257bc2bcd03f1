"""What the experiments share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from feeder_pipeline.arrays import Floats, divide, mean_of_known
from feeder_pipeline.evaluation.metrics import FLOOR_SHARE
from feeder_pipeline.methods.fill.daily_records import load_channel
from feeder_pipeline.study.series import FeederSeries


def loads(fleet: Sequence[FeederSeries]) -> Iterator[FeederSeries]:
    """Each feeder that measures load, reduced to the evidence of its load channel."""
    for series in fleet:
        if channel := load_channel(series):
            yield replace(
                series, channels=(channel,), values=series.evidence[[series.channels.index(channel)]]
            )


def percentage_errors(estimates: Floats, truth: Floats, *, channel: Floats) -> Floats:
    """The terms of the MAPE. As in the benchmark, the divisor is at least a tenth of the channel's mean."""
    floor = FLOOR_SHARE * mean_of_known(np.abs(channel))
    return 100 * divide(np.abs(estimates - truth), np.maximum(np.abs(truth), floor))
