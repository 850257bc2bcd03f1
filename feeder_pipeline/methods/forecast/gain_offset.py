"""A meter's gain and offset against a forecast (eq. 5 to 10, and 21)."""

from dataclasses import dataclass

import numpy as np

from feeder_pipeline.arrays import Floats, divide
from feeder_pipeline.methods.forecast.hourly import WEEK

# So wide that the readings decide, and finite so that a flat forecast still has an answer.
INITIAL_VARIANCE = 1e4
FORGETTING_A_DAY = 1 - 1 / WEEK
# An offset enters a correction only if it leaves less than this share of the squared error of a gain alone.
OFFSET_MUST_LEAVE = 0.75
DEAD_METER_GAIN = 0.01


@dataclass(frozen=True)
class Distortion:
    """measured = alpha * true + beta, with beta in the channel's unit."""

    alpha: float = 1.0
    beta: float = 0.0

    @property
    def is_correctable(self) -> bool:
        return abs(self.alpha) >= DEAD_METER_GAIN

    def corrected(self, measured: Floats) -> Floats:
        """NaN if the meter no longer follows the load."""
        return (measured - self.beta) / self.alpha if self.is_correctable else np.full_like(measured, np.nan)

    def errors(self, full_scale: float) -> tuple[float, float]:
        """The gain error, and the offset as a share of full scale. Their hypotenuse is the paper's delta."""
        return self.alpha - 1, self.beta / full_scale


def filter_distortion(
    measured: Floats, forecast: Floats, *, full_scale: float, forgetting: float = FORGETTING_A_DAY
) -> Distortion:
    """Recursive least squares over days by hours, a day to a step, in information form. Gaps are skipped.

    The paper filters the quotient of differences of eq. 9, which is unbounded where the load is flat.
    """
    errors, information = np.zeros(2), np.eye(2) / INITIAL_VARIANCE
    for readings, expected in zip(measured / full_scale, forecast / full_scale, strict=True):
        if (known := ~np.isnan(readings)).any():
            inputs = np.column_stack([expected[known], np.ones(known.sum())])
            information = forgetting * information + inputs.T @ inputs
            information += (1 - forgetting) * np.eye(2) / INITIAL_VARIANCE
            surprise = (readings - expected)[known] - inputs @ errors
            errors += np.linalg.solve(information, inputs.T @ surprise)
    return Distortion(1 + float(errors[0]), float(errors[1]) * full_scale)


def fit_correction(measured: Floats, forecast: Floats, *, full_scale: float) -> Distortion:
    """One distortion for all these days. Gain and offset are nearly collinear, so a gain alone is preferred."""
    both = filter_distortion(measured, forecast, full_scale=full_scale, forgetting=1.0)
    known = ~np.isnan(measured)
    readings, expected = measured[known], forecast[known]
    gain = float(readings @ expected / (expected @ expected))
    with_offset = np.square(readings - both.alpha * expected - both.beta).sum()
    without = np.square(readings - gain * expected).sum()
    return both if with_offset < OFFSET_MUST_LEAVE * without else Distortion(gain)


def level_by_day(measured: Floats, forecast: Floats) -> Floats:
    """By what share each day's readings exceed the forecast, export included. NaN without half a day."""
    known = ~np.isnan(measured)
    excess = np.nansum((measured - forecast) * np.sign(forecast), axis=-1)
    enough = known.mean(axis=-1) >= 0.5
    return divide(excess, (np.abs(forecast) * known).sum(axis=-1) * enough)
