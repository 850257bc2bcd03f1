from dataclasses import replace

import numpy as np
import pytest

from feeder_pipeline.methods.constraints import Status, no_solar_at_night
from feeder_pipeline.methods.generation.split.fit import fit_generation
from feeder_pipeline.methods.generation.split.parts import as_sensor, split, unexplained_export
from feeder_pipeline.methods.generation.split.smoother import Cause, share_out
from feeder_pipeline.methods.generation.split.storage import from_stored, to_stored
from feeder_pipeline.study.weather import Weather
from feeder_pipeline_tests.two_way import GRID, SOLAR, WEATHER, WIND, load_kw, shops_kw, wander

NOTHING = Weather(GRID)
either_weather = pytest.mark.parametrize("weather", [WEATHER, NOTHING], ids=["weather", "readings alone"])


def parts_of(net, weather, sensors=(), **options):
    return split(net, GRID, fit_generation(net, GRID, weather, sensors, **options), weather, sensors)


def error(found, true):
    return np.abs(found - true).sum() / true.sum()


@either_weather
def test_a_plain_load_has_no_generation(weather):
    assert fit_generation(load_kw(), GRID, weather) is None


@either_weather
def test_solar_is_found_and_stays_out_of_the_night(weather):
    solar, wind = parts_of(load_kw() - 1500 * SOLAR, weather)
    assert error(solar, 1500 * SOLAR) < 0.2
    assert not wind.any()
    assert not solar[WEATHER.sun.height < -0.3].any()


@either_weather
def test_wind_is_found(weather):
    solar, wind = parts_of(load_kw() - 3000 * WIND, weather)
    assert error(wind, 3000 * WIND) < 0.2
    assert not solar.any()


def test_solar_and_wind_are_told_apart():
    net = load_kw() - 1500 * SOLAR - 2000 * WIND
    solar, wind = parts_of(net, WEATHER)
    assert error(solar, 1500 * SOLAR) < 0.25
    assert error(wind, 2000 * WIND) < 0.25
    assert (net + solar + wind).min() > 0


def test_a_farm_that_is_connected_midway_is_not_found_before():
    true = np.where(GRID.day >= 120, 2000, 400) * SOLAR
    solar, _ = parts_of(load_kw() - true, WEATHER)
    for days in (GRID.day < 90, GRID.day >= 150):
        assert solar[days].sum() == pytest.approx(true[days].sum(), rel=0.2)


@pytest.mark.parametrize("hours", [2, 10])
def test_readings_on_a_local_clock_that_was_declared_as_utc(hours):
    true = np.roll(1500 * SOLAR, hours)
    assert error(parts_of(np.roll(load_kw(), hours) - true, WEATHER).solar_kw, true) < 0.2


def test_a_neighbours_solar_shows_what_a_feeders_own_readings_cannot():
    farm, net = -900 * SOLAR, shops_kw() - 200 * SOLAR
    sensor = as_sensor("farm", farm, GRID, fit_generation(farm, GRID, NOTHING, only_generates=True), NOTHING)
    assert fit_generation(net, GRID, NOTHING) is None
    assert error(parts_of(net, NOTHING, [sensor]).solar_kw, 200 * SOLAR) < 0.25
    assert fit_generation(load_kw(), GRID, NOTHING, [sensor]) is None


def test_where_the_weather_ends_the_readings_carry_on():
    ended = replace(WEATHER, irradiance_w_m2=np.where(GRID.day < 190, WEATHER.irradiance_w_m2, np.nan))
    late = GRID.day >= 190
    assert error(parts_of(load_kw() - 1500 * SOLAR, ended).solar_kw[late], 1500 * SOLAR[late]) < 0.2


@pytest.mark.parametrize("net", [load_kw() - 2000, np.where(GRID.day < 60, -1, 1) * load_kw()])
def test_an_engine_or_a_reversed_meter_is_not_wind(net):
    model = fit_generation(net, GRID, NOTHING)
    assert model is None
    assert unexplained_export(net, GRID, model) > 20


@either_weather
@pytest.mark.parametrize("days", [0, 2, 4, 9])
def test_a_few_days_of_readings_give_parts_that_are_possible(weather, days):
    is_read = (GRID.day >= 150) & (GRID.day < 150 + days)
    solar, wind = parts_of(np.where(is_read, load_kw() - 3000 * SOLAR, np.nan), weather)
    assert np.array_equal((solar >= 0) & (wind >= 0), is_read)


@either_weather
def test_a_works_with_irregular_days_is_not_solar(weather):
    is_open = (GRID.weekday[GRID.day] < 5) & (GRID.slot >= 8) & (GRID.slot < 16)
    assert fit_generation(load_kw() + is_open * (200 + 100 * wander(9, 2)), GRID, weather) is None


@either_weather
def test_a_feeder_that_rises_with_the_sun_has_no_solar(weather):
    assert fit_generation(1500 * SOLAR - load_kw(), GRID, weather) is None


def test_a_stored_model_gives_the_same_parts():
    net = load_kw() - 1500 * SOLAR - 2000 * WIND
    model = fit_generation(net, GRID, WEATHER)
    assert np.array_equal(
        split(net, GRID, model, WEATHER), split(net, GRID, from_stored(*to_stored(model)), WEATHER)
    )


def test_the_banded_smoother_equals_the_dense_one():
    random, apart = np.random.default_rng(0), np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    residual, causes = random.normal(size=30), [Cause(random.random(30), 2), Cause(np.full(30, 0.5), 9)]
    covariances = [np.outer(size, size) * np.exp(-apart / lasts) for size, lasts in causes]
    solved = np.linalg.solve(sum(covariances) + 0.3**2 * np.exp(-apart / 3), residual)
    assert share_out(residual, causes, Cause(0.3, 3)) == pytest.approx(np.array(covariances) @ solved)


def test_the_check_finds_solar_at_night():
    assert no_solar_at_night(np.array([0, 5.0]), np.array([-0.5, 0.5])).status is Status.PASSED
    assert no_solar_at_night(np.array([1, 5.0]), np.array([-0.5, 0.5])).status is Status.FAILED
