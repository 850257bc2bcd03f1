"""The moving median and MAD test.

Bacalhau and Fardin, "Data Analysis and Preprocessing Method of Medium Voltage Distribution Network
Feeders", equation 1. Departures: the MAD is scaled to a standard deviation, and is kept above the series'
own noise and resolution, because on a ramp or a plateau it is zero.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.methods.detect.base import DetectContext, Event, events_from_mask
from feeder_pipeline.methods.noise import MAD_TO_SIGMA, noise_level
from feeder_pipeline.study.channels import QUANTITY_OF
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries

MIN_WINDOW = 5


def find_median_outliers(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Reject readings far from the moving median. An event's size is the distance from it."""
    settings, events = context.settings.moving_median, []
    for channel, values in zip(series.channels, series.evidence, strict=True):
        test = settings.test_for(QUANTITY_OF[channel])
        window = max(series.grid.samples(test.window), MIN_WINDOW) | 1
        outliers, departures = median_test(
            values, window=window, deviations=test.deviations, floor=settings.floor
        )
        evidence = f"over {test.deviations:g} MADs from the median of {window} readings"
        events += events_from_mask(Reason.SPIKE, channel, outliers, departures, evidence)
    return events


def median_test(values: Floats, *, window: int, deviations: float, floor: bool = True) -> tuple[Mask, Floats]:
    """Which values are outliers, and how far each lies from the median of the `window` readings around it.

    The window steps over gaps. A reading with fewer than two others within a window's width gets no verdict.
    """
    outliers, departures = np.zeros(len(values), bool), np.zeros(len(values))
    positions = np.flatnonzero(~np.isnan(values))
    if len(positions) < window:
        return outliers, departures
    readings = values[positions]
    medians = median_filter(readings, window, mode="mirror")
    residuals = readings - medians
    least_scale = noise_level(readings) if floor else 0.0
    # The MAD is needed only where the floor alone does not clear the reading.
    suspects = np.flatnonzero(np.abs(residuals) > deviations * least_scale)
    windows = sliding_window_view(np.pad(readings, window // 2, mode="reflect"), window)[suspects]
    mads = np.median(np.abs(windows - medians[suspects, None]), axis=1)
    at = positions[suspects]
    company = np.searchsorted(positions, at + window, "right") - np.searchsorted(positions, at - window) - 1
    outliers[at] = (np.abs(residuals[suspects]) > deviations * MAD_TO_SIGMA * mads) & (company >= 2)
    departures[positions] = residuals
    return outliers, departures
