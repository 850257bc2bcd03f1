"""The methods of Grigoras et al., on values that a reader can check."""

from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from feeder_pipeline.methods.fill.daily_records import DailyRecords
from feeder_pipeline.methods.fill.fuzzy_profiles import ATYPICAL, crisp, fit_typical_profiles
from feeder_pipeline.methods.fill.knn import choose_k, squared_distances
from feeder_pipeline.study.paper_fill_settings import FuzzyProfileSettings, KnnSettings
from feeder_pipeline_tests.builders import NAN, make_series
from feeder_pipeline_tests.methods.test_peppanen_fill import filled, numbered_days

pytestmark = pytest.mark.filterwarnings("error")
WORKDAY, WEEKEND = np.repeat([0.5, 1.5], 12), np.repeat([1.2, 0.8], 12)


def weeks(count):
    return np.array(([100 * WORKDAY] * 5 + [50 * WEEKEND] * 2) * count)


def profiles_of(days, **settings):
    series = make_series(active_power_kw=np.ravel(days))
    return fit_typical_profiles(
        DailyRecords.of(series.values[0], series.grid), FuzzyProfileSettings(**settings)
    )


def test_distance_counts_only_the_hours_that_were_read():
    assert_allclose(
        squared_distances(np.array([[1, NAN, 2]]), np.array([[4.0, 99, 6], [1, 0, 3]])), [[25, 1]]
    )


@pytest.mark.parametrize(
    ("k", "average", "expected"), [(1, "mean", 10), (3, "mean", 30), (3, "median", 20), (9, "median", 40)]
)
def test_knn_averages_the_nearest_complete_days(k, average, expected):
    days = numbered_days(5)
    days[:, 12] = NAN, 10, 20, 60, 1000
    assert filled("knn", days, {"k": k, "average": average})[12] == expected


def test_knn_fills_a_blank_day_from_the_nearest_of_its_weekday():
    days = numbered_days(35) ** 2
    days[16] = NAN
    assert filled("knn", days, {"k": 2})[16 * 24] == (9**2 + 23**2) / 2


def test_a_day_is_not_its_own_neighbour():
    days = numbered_days(3, 96)
    days[0, 50] = NAN
    assert filled("knn", days, {"k": 1}, step=timedelta(minutes=15))[50] == 1


def test_k_is_one_among_twins_and_large_in_noise():
    noise = np.random.default_rng(0).normal(size=(60, 24))
    assert choose_k(np.repeat(noise, 2, axis=0), KnnSettings()) == 1
    assert choose_k(noise, KnnSettings()) >= 7


def test_a_trapezoid_follows_table_1():
    profiles = profiles_of([np.repeat([4.0, 16], 12), np.repeat([60.0, 140], 12)], groups=1)
    trapezoids = profiles.trapezoids(1.1)
    assert_allclose(trapezoids[:, 0, 0], [0.39, 0.4, 0.6, 0.61])
    assert_allclose(crisp(trapezoids)[0, [0, 12]], [0.5, 1.5])


def test_linkage_is_the_mean_distance_between_groups():
    days = [np.repeat([1 - tilt, 1 + tilt], 12) for tilt in (0, 0.1, 0.5)]
    assert_allclose(profiles_of(days).linkage[:, 2], np.sqrt(24) * np.array([0.1, (0.5 + 0.4) / 2]))


def test_an_odd_day_does_not_take_a_group():
    days = weeks(3)
    days[2, 5] = 5000
    profiles = profiles_of(days, groups=2)
    assert profiles.group[:7].tolist() == [0, 0, ATYPICAL, 0, 0, 1, 1]
    assert_allclose(profiles.mean, [WORKDAY, WEEKEND])


def test_a_damaged_day_takes_the_shape_and_level_of_its_readings():
    days = weeks(3)
    days[9], days[9, 18:] = 300 * WEEKEND, NAN
    assert filled("fuzzy_profiles", days)[9 * 24 + 20] == 240


@pytest.mark.parametrize("sign", [1, -1])
def test_blank_days_take_the_shape_and_level_of_their_weekday(sign):
    days = sign * weeks(3)
    days[7:14] = NAN
    assert_allclose(filled("fuzzy_profiles", days), sign * weeks(3).ravel())


@pytest.mark.parametrize("name", ["historical_average", "best_practice", "owa", "knn", "fuzzy_profiles"])
@pytest.mark.parametrize("step", [timedelta(minutes=45), timedelta(hours=2), timedelta(days=1)])
@pytest.mark.parametrize("level", [0, 7])
def test_a_constant_stays_constant_at_any_step_and_across_a_clock_change(name, step, level):
    values = np.full(timedelta(days=20) // step, float(level))
    values[len(values) // 3 : len(values) // 2] = NAN
    assert_allclose(filled(name, values, step=step, start="2024-03-23", timezone="Europe/Berlin"), level)
