"""The two forecasts that Martín et al. compare theirs with. Each sees only the days before the one it forecasts."""

import numpy as np

from feeder_pipeline.arrays import Floats
from feeder_pipeline.errors import StudyError
from feeder_pipeline.methods.forecast.hourly import HOURS, WEEK
from feeder_pipeline.methods.forecast.ssa import WINDOW_HOURS, fit_spectrum

SARIMA_FIT_DAYS = 56


def ssa_forecast(days: Floats, first_day: int) -> Floats:
    """Recurrent SSA: the last window's signal, continued by the linear recurrence of its eigenvectors."""
    centre = days[:first_day].mean()
    series = days.ravel() - centre
    vectors = fit_spectrum(series[: first_day * HOURS], share=1.0).vectors
    last = vectors[:, -1]
    recurrence = last @ vectors[:, :-1] / (1 - last @ last)
    windows = np.array([series[: day * HOURS][-WINDOW_HOURS:] for day in range(first_day, len(days))])
    signal = windows @ vectors.T @ vectors
    for _ in range(HOURS):
        signal = np.column_stack([signal[:, 1:], signal[:, 1:] @ recurrence])
    return signal[:, -HOURS:] + centre


def sarima_forecast(days: Floats, first_day: int) -> Floats:
    """SARIMA (2,0,1)(1,0,0) with a period of a day, on the change from the week before.

    The paper gives no orders. It is fitted on the last eight weeks of learning, and has no temperature.
    """
    try:
        from statsmodels.tsa.statespace.sarimax import SARIMAX
    except ImportError:
        raise StudyError('SARIMA needs statsmodels. Run: pip install -e ".[experiments]"') from None

    changes = days[WEEK:] - days[:-WEEK]
    first = first_day - WEEK
    scale = changes[:first].std()
    recent = changes[max(first - SARIMA_FIT_DAYS, 0) : first].ravel() / scale
    model = SARIMAX(recent, order=(2, 0, 1), seasonal_order=(1, 0, 0, HOURS))
    fitted = model.fit(disp=False, cov_type="none", maxiter=200)
    forecasts = []
    for change in changes[first:]:
        forecasts.append(fitted.forecast(HOURS) * scale)
        fitted = fitted.extend(change / scale)
    return days[first:-WEEK] + np.array(forecasts)
