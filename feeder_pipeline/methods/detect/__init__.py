"""Detectors find bad readings and never repair them. A new one is a file here and a line in `DETECTORS`."""

import numpy as np

from feeder_pipeline.methods.detect.base import DetectContext, Detector, Event, apply_events
from feeder_pipeline.methods.detect.logged_transfers import find_logged_transfers
from feeder_pipeline.methods.detect.moving_median import find_median_outliers
from feeder_pipeline.methods.detect.physical_limits import find_beyond_limits
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries

# In the order in which they run. Each name is also the detector's table in study.toml.
DETECTORS: dict[str, Detector] = {
    "logged_transfers": find_logged_transfers,
    "physical_limits": find_beyond_limits,
    "moving_median": find_median_outliers,
}


def detect(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Run the enabled detectors. What one rejects is hidden from those after it."""
    flagged = FlaggedSeries(series, np.zeros(series.values.shape, np.uint8))
    events: list[Event] = []
    for name, detector in DETECTORS.items():
        if getattr(context.settings, name).enabled and (found := detector(flagged.series, context)):
            flagged = apply_events(flagged, found)
            events += found
    return events


__all__ = ["DETECTORS", "DetectContext", "Detector", "Event", "apply_events", "detect"]
