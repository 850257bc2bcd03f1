"""The equations of Peppanen et al., on values that a reader can check."""

from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from feeder_pipeline.methods.fill import FILLERS, FillContext
from feeder_pipeline.methods.fill.historical_average import History
from feeder_pipeline.methods.fill.owa import (
    PAPER_ALPHA,
    Trials,
    draw_periods,
    optimal_alphas,
    run_trials,
    train_alpha,
)
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.method_settings import FillSettings
from feeder_pipeline_tests.builders import FIVE_MINUTES, HOUR, NAN, make_series

pytestmark = pytest.mark.filterwarnings("error")
QUARTER = timedelta(minutes=15)


def filled(name, values, settings=None, neighbours=(), **options):
    context = FillContext(FillSettings(**{name: settings} if settings else {}), neighbours)
    return FILLERS[name](make_series(active_power_kw=np.ravel(values), **options), context).series.values[0]


def numbered_days(count, slots=24):
    """Every reading is the number of its day."""
    return np.repeat(np.arange(count, dtype=float)[:, None], slots, axis=1)


def test_linear_is_equation_1():
    assert filled("linear", [NAN, 10, NAN, NAN, 16, NAN]).tolist() == [10, 10, 12, 14, 16, 16]


def test_the_historical_average_takes_an_hour_either_side_within_eight_days():
    days = np.full((29, 24), 1000.0)
    days[7, 11:14], days[14, 11:14], days[21, 11:14] = (1, 2, 3), (4, NAN, 5), (6, 7, 8)
    assert filled("historical_average", days)[14 * 24 + 12] == 36 / 8


def test_the_hour_either_side_crosses_midnight():
    days = numbered_days(3)
    days[1, 0] = NAN
    assert filled("historical_average", days)[24] == 0.5


def test_the_span_doubles_inside_a_long_gap():
    days = numbered_days(60) ** 2
    days[20:40] = NAN
    assert filled("historical_average", days)[30 * 24 + 12] == (16**2 + 44**2) / 2


def test_a_holiday_is_averaged_from_sundays():
    days = numbered_days(21)
    days[14] = NAN  # Martin Luther King Day
    assert filled("historical_average", days, holidays="US")[14 * 24 + 12] == (6 + 13 + 20) / 3


@pytest.mark.parametrize(("length", "expected"), [(7, 5), (8, 3)])
def test_best_practice_draws_a_line_only_under_two_hours(length, expected):
    days = numbered_days(7, 96)
    days[5, 40 : 40 + length] = NAN
    assert filled("best_practice", days, step=QUARTER)[5 * 96 + 42] == expected


def test_best_practice_steps_over_missing_days_and_looks_ahead_at_the_start():
    days = numbered_days(12)
    days[[0, 4, 6, 7, 8, 9]] = NAN
    assert_allclose(filled("best_practice", days)[[12, 9 * 24 + 12]], [2, (2 + 3 + 5) / 3], rtol=1e-4)


@pytest.mark.parametrize(
    ("step", "weights"), [(QUARTER, [1 / 2, 1 / 4, 1 / 2]), (HOUR, [1 / 16, 1 / 256, 1 / 16])]
)
def test_the_weight_halves_every_quarter_hour_at_alpha_ln_2(step, weights):
    days = np.zeros((8, timedelta(days=1) // step))
    days[7], days[7, 10:13] = 256, NAN
    settings = FillSettings(owa={"alpha": np.log(2)}, historical_average={"time_of_day": "0min"})
    fill = FILLERS["owa"](make_series(step=step, active_power_kw=days.ravel()), FillContext(settings))
    assert_allclose(fill.series.values[0].reshape(days.shape)[7, 10:13], 256 * np.array(weights))


def test_each_length_gets_the_alpha_of_least_squared_error_within_0_and_2():
    distance, length = np.tile([1.0, 2, 3], 3), np.repeat([5, 6, 7], 3)
    truth = np.concatenate([np.exp(-0.5 * distance[:3]), [2] * 3, [-1] * 3])
    trials = Trials(length, length, length, distance, truth, linear=np.ones(9), historical=np.zeros(9))
    assert_allclose(optimal_alphas(trials), [0.5, 0, 2])


@pytest.mark.parametrize("step", [HOUR, QUARTER])
def test_a_trial_gives_what_the_fillers_give_when_its_period_is_really_missing(step):
    rng, size = np.random.default_rng(0), timedelta(days=9) // step
    values = np.where(rng.random(size) < 0.05, NAN, rng.uniform(1, 9, size))
    options = {"step": step, "start": "2024-01-12", "holidays": "US"}
    grid = make_series(active_power_kw=values, **options).grid
    starts, stops = draw_periods(values, grid, count=2, rng=rng)
    history = History(values, grid, FillSettings().historical_average)
    for start, stop in zip(starts, stops, strict=True):
        trials = run_trials(values, grid, history, (np.array([start]), np.array([stop])))
        damaged = values.copy()
        damaged[start:stop] = NAN
        assert_allclose(trials.linear, filled("linear", damaged, **options)[trials.position], rtol=1e-4)
        expected = History(damaged, grid, FillSettings().historical_average).average(trials.position)
        assert_allclose(trials.historical, expected)


def test_training_trusts_the_line_on_a_drift_and_history_on_noise():
    steps = np.random.default_rng(0).normal(size=28 * 288)
    drift, noise = (make_series(step=FIVE_MINUTES, active_power_kw=each) for each in (steps.cumsum(), steps))
    alone = [train_alpha([each], Quantity.ACTIVE_POWER, FillSettings()) for each in (drift, noise)]
    assert alone[0] < 0.05
    assert alone[1] > 1
    damaged = drift.values[0].copy()
    damaged[500:600] = NAN
    fleet = [drift.with_values(damaged[None]), noise]
    together = train_alpha(fleet, Quantity.ACTIVE_POWER, FillSettings())
    assert together == pytest.approx(np.mean(alone), abs=0.02)
    assert_allclose(
        filled("owa", damaged, {"train_on": "fleet"}, [noise], step=FIVE_MINUTES),
        filled("owa", damaged, {"alpha": together}, step=FIVE_MINUTES),
    )


def test_with_nothing_to_train_on_alpha_is_the_papers():
    assert (
        train_alpha([make_series(active_power_kw=[5] * 99)], Quantity.ACTIVE_POWER, FillSettings())
        == PAPER_ALPHA
    )
