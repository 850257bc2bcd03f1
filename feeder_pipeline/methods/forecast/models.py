"""Model 1, a network for each SSA group and the residual, and model 2, one for the whole series (section 3.2).

Departures: the weekday and the month have a sine beside their cosine, which alone gives two days the same
value. The month is left out until a year has been seen. The validation days choose the weight penalty, and
the networks are then fitted on all learning days.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from feeder_pipeline.arrays import Floats, Mask, mean_of_known
from feeder_pipeline.methods.forecast.hourly import (
    HOURS,
    MIN_HOURS_OF_A_DAY,
    WEEK,
    CannotForecast,
    HourlyLoad,
    carry_forward,
)
from feeder_pipeline.methods.forecast.network import Network, fit_network
from feeder_pipeline.methods.forecast.ssa import WINDOW_HOURS, Spectrum, fit_spectrum

LAG_DAYS = (1, 7, 14)
# Every SSA window that touches a lagged day lies within this many days.
MEMORY_DAYS = WINDOW_HOURS // HOURS + max(LAG_DAYS)
GROUP_NEURONS, SERIES_NEURONS = 8, 20
VALIDATION_SHARE = 15 / 85
PENALTIES = (0.1, 1.0, 10.0)
YEAR_DAYS = 365

_LAGGED = np.concatenate([(MEMORY_DAYS - lag) * HOURS + np.arange(HOURS) for lag in LAG_DAYS])


@dataclass(frozen=True)
class Models:
    first_day: int
    """The first day that they have not learnt from."""
    history: Floats
    """The days before it without gaps, after `MEMORY_DAYS` of padding."""
    learnt: Mask
    """By day before `first_day`, whether it had enough readings to learn from."""
    conditions: Floats
    """Temperature and calendar, by day of the whole grid."""
    uses_temperature: bool
    centre: float
    spectrum: Spectrum
    reconstruction: Floats
    component_networks: list[Network]
    series_network: Network

    @property
    def full_scale(self) -> float:
        return float(np.abs(self.history).max())

    def predict(self, recent: Floats, day: int) -> Floats:
        """Both models' forecasts for a day: 2 by cases by hours.

        `recent` is cases by the `MEMORY_DAYS` before that day by hours.
        """
        past = recent.reshape(len(recent), -1) - self.centre
        conditions = np.tile(self.conditions[day], (len(past), 1))
        components = past @ self.reconstruction.transpose(0, 2, 1)
        by_parts = sum(
            network.predict(lags, conditions)
            for network, lags in zip(self.component_networks, components, strict=True)
        )
        return np.stack([by_parts, self.series_network.predict(past[:, _LAGGED], conditions)]) + self.centre


def fit_models(hourly: HourlyLoad, start: int, first_day: int) -> Models:
    """Learn from the days from `start` up to `first_day`. No later load is read."""
    load = hourly.load[:first_day]
    if not np.nanmax(load) > np.nanmin(load):
        raise CannotForecast("needs a load that varies")
    centre = float(np.nanmean(load))
    filled = carry_forward(load, period=WEEK, otherwise=np.nan_to_num(mean_of_known(load), nan=centre))
    history = np.vstack([np.tile(filled[:WEEK], (MEMORY_DAYS // WEEK, 1)), filled])
    learnt = (~np.isnan(load)).sum(axis=1) >= MIN_HOURS_OF_A_DAY
    days = np.flatnonzero(learnt)[max(LAG_DAYS) :]
    temperature = _temperature(hourly, learnt)
    conditions = np.hstack([temperature, _calendar(hourly, with_month=learnt.sum() >= YEAR_DAYS)])

    # Row d holds the hours before day d, so row d + 1 ends with day d itself.
    pasts = sliding_window_view(history.ravel() - centre, MEMORY_DAYS * HOURS)[::HOURS]
    before, after = pasts[days], pasts[days + 1]
    whole = before[:, _LAGGED], conditions[days], after[:, -HOURS:]
    penalty = min(PENALTIES, key=lambda each: _validation_error(*whole, penalty=each))

    spectrum = fit_spectrum(filled[start:].ravel() - centre)
    reconstruction = spectrum.reconstruction(MEMORY_DAYS * HOURS, _LAGGED)
    neurons = [GROUP_NEURONS] * spectrum.group_count + [SERIES_NEURONS]
    networks = [
        fit_network(before @ part.T, conditions[days], after @ part[:HOURS].T, neurons=size, penalty=penalty)
        for part, size in zip(reconstruction, neurons, strict=True)
    ]
    return Models(
        first_day,
        history,
        learnt,
        conditions,
        bool(temperature.size),
        centre,
        spectrum,
        reconstruction,
        networks,
        fit_network(*whole, neurons=SERIES_NEURONS, penalty=penalty),
    )


def _validation_error(lags: Floats, conditions: Floats, targets: Floats, *, penalty: float) -> float:
    cut = len(targets) - round(VALIDATION_SHARE * len(targets))
    network = fit_network(
        lags[:cut], conditions[:cut], targets[:cut], neurons=SERIES_NEURONS, penalty=penalty
    )
    return float(np.abs(network.predict(lags[cut:], conditions[cut:]) - targets[cut:]).mean())


def _temperature(hourly: HourlyLoad, learnt: Mask) -> Floats:
    """Standardised. No columns if it is unknown on most of the days to learn from."""
    if hourly.temperature is not None:
        seen = hourly.temperature[np.flatnonzero(learnt)]
        if np.isnan(seen).mean() < 0.5:
            standard = (hourly.temperature - np.nanmean(seen)) / (np.nanstd(seen) or 1.0)
            return carry_forward(standard, period=1, otherwise=0.0)
    return np.empty((hourly.grid.day_count, 0))


def _calendar(hourly: HourlyLoad, *, with_month: bool) -> Floats:
    turns = [hourly.grid.weekday / WEEK]
    if with_month:
        turns.append(np.array([day.month for day in hourly.grid.dates]) / 12)
    angles = 2 * np.pi * np.column_stack(turns)
    return np.hstack([np.cos(angles), np.sin(angles)])
