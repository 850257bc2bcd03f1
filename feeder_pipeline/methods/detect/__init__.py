"""Detectors find bad readings and never repair them. A new one is a file here and a line in a registry."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from feeder_pipeline.methods.detect.base import DetectContext, Detector, Event, apply_events
from feeder_pipeline.methods.detect.copied_days import find_copied_days
from feeder_pipeline.methods.detect.dropouts import find_dropouts
from feeder_pipeline.methods.detect.frozen import find_frozen
from feeder_pipeline.methods.detect.level_shifts import find_level_shifts
from feeder_pipeline.methods.detect.logged_transfers import find_logged_transfers
from feeder_pipeline.methods.detect.moving_median import find_median_outliers
from feeder_pipeline.methods.detect.overloads import find_overloads
from feeder_pipeline.methods.detect.overrides import apply_all, kept_out, override_events, rescale
from feeder_pipeline.methods.detect.physical_limits import find_beyond_limits
from feeder_pipeline.methods.detect.questions import weigh_questions
from feeder_pipeline.methods.detect.ratio_changes import find_ratio_changes
from feeder_pipeline.methods.detect.rules import find_rule_breaks
from feeder_pipeline.methods.detect.service_life import find_service_life
from feeder_pipeline.methods.detect.spikes import find_spikes
from feeder_pipeline.methods.detect.unlogged_transfers import find_unlogged_transfers
from feeder_pipeline.methods.detect.wiring import find_wiring_faults
from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.study.series import FeederSeries, FlaggedSeries

# In the order in which they run. Each name is also the detector's table in study.toml.
# These are quick and need no other feeder. A feeder passes them before it serves as a neighbour.
SCREENS: dict[str, Detector] = {
    "ratio_changes": find_ratio_changes,
    "wiring": find_wiring_faults,
    "logged_transfers": find_logged_transfers,
    "dropouts": find_dropouts,
    "physical_limits": find_beyond_limits,
    "frozen": find_frozen,
    "copied_days": find_copied_days,
}
DETECTORS = SCREENS | {
    "moving_median": find_median_outliers,
    "spikes": find_spikes,
    "unlogged_transfers": find_unlogged_transfers,
    "level_shifts": find_level_shifts,
    "rules": find_rule_breaks,
    # These report on what the others have left.
    "overloads": find_overloads,
    "service_life": find_service_life,
}


def detect(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Run the enabled detectors. What one rejects is hidden from those after it, and overrides win over all."""
    accepted, events = _run(DETECTORS, series, context)
    return weigh_questions(series, accepted, events, context.settings.questions, context.earlier_months)


def screen(series: FeederSeries, context: DetectContext) -> Signals:
    """The feeder as the detectors of other feeders see it."""
    series, found = _run(SCREENS, series, context)
    if any(event.factor for event in found):
        context = replace(context, found=found)
        series = series.with_values(
            np.array([context.corrected(series, row) for row in range(len(series.channels))])
        )
    return Signals.of(series)


def _run(
    detectors: Mapping[str, Detector], series: FeederSeries, context: DetectContext
) -> tuple[FeederSeries, list[Event]]:
    events = override_events(series, context.overrides)
    flagged = FlaggedSeries(rescale(series, events), np.zeros(series.values.shape, np.uint8))
    flagged, context = apply_events(flagged, events), replace(context, shared={})
    for name, detector in detectors.items():
        if context.settings.runs(name) and any(not np.isnan(row).all() for row in flagged.series.evidence):
            found = kept_out(
                detector(flagged.series, replace(context, found=events)), series, context.overrides
            )
            flagged, events = apply_events(flagged, found), events + found
    return flagged.series, events


__all__ = ["DETECTORS", "DetectContext", "Detector", "Event", "apply_all", "apply_events", "detect", "screen"]
