"""The forecast, a day at a time, with the weights of eq. 12 to 14."""

from collections import deque

import numpy as np

from feeder_pipeline.arrays import Floats, divide, mean_of_known
from feeder_pipeline.methods.forecast.hourly import WEEK
from feeder_pipeline.methods.forecast.models import MEMORY_DAYS, Models

# Of the mean load: the least divisor of a percentage error, for loads that pass through zero.
FLOOR_SHARE = 0.1


def percentage_errors(forecast: Floats, measured: Floats, *, mean_load: float) -> Floats:
    return 100 * divide(np.abs(forecast - measured), np.maximum(np.abs(measured), FLOOR_SHARE * mean_load))


def first_weight(mape_1: float, mape_2: float) -> float:
    """The weight of model 1 (eq. 13)."""
    return mape_2 / (mape_1 + mape_2) if mape_1 + mape_2 > 0 else 0.5


class RollingForecast:
    """Several runs of the forecast, side by side.

    The newest has seen every day so far: it is the day-ahead forecast. Each older one saw its last reading a
    day earlier, and has been fed its own forecasts since, so it cannot have absorbed a fault that began later.
    """

    def __init__(self, models: Models, day: int, history: Floats) -> None:
        self.models, self.day = models, day
        self.runs = history[None, -MEMORY_DAYS:]
        self.mean_load = float(np.abs(models.history).mean())
        self._errors: deque[Floats] = deque(maxlen=WEEK)

    def forecast_day(self) -> tuple[Floats, Floats]:
        """Both models' day-ahead forecasts, and the weighted forecast of each run, oldest first."""
        both = self.models.predict(self.runs, self.day)
        weight = first_weight(*np.mean(self._errors, axis=0)) if self._errors else 0.5
        weighted = weight * both[0] + (1 - weight) * both[1]
        self.runs = np.concatenate([self.runs[:, 1:], weighted[:, None]], axis=1)
        self.day += 1
        return both[:, -1], weighted

    def score(self, both: Floats, readings: Floats) -> None:
        if not np.isnan(readings).all():
            errors = percentage_errors(both, readings, mean_load=self.mean_load)
            self._errors.append(mean_of_known(errors, axis=1))

    def start_run(self, history: Floats) -> None:
        self.runs = np.concatenate([self.runs, history[None, -MEMORY_DAYS:]])

    def drop_runs(self, which: slice) -> None:
        self.runs = np.delete(self.runs, which, axis=0)
