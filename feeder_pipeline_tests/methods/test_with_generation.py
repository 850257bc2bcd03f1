"""Detecting and filling on made-up feeders with sun or wind behind them."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from feeder_pipeline.methods.detect import DetectContext, detect
from feeder_pipeline.methods.fill import FillContext
from feeder_pipeline.methods.fill.clean_fill import fill_clean_series
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FlaggedSeries, Traits
from feeder_pipeline.study.sun import Place
from feeder_pipeline.study.weather import Weather
from feeder_pipeline_tests.builders import NAN, make_series
from feeder_pipeline_tests.fleets import changed, wander

PER_DAY, SIZE = 48, 48 * 90
RNG = np.random.default_rng(0)
HOURS = np.arange(SIZE) / 2
CLEAR = np.maximum(np.cos((HOURS - 12) * np.pi / 12), 0)
IRRADIANCE = 900 * CLEAR * np.clip(0.7 + 0.3 * wander(RNG, SIZE, 30), 0.1, 1)
WIND = np.abs(7 + 3 * wander(RNG, SIZE, 40))
LOAD = 2000 * (1 + 0.3 * np.sin((HOURS - 12) * np.pi / 12)) + 20 * RNG.normal(size=SIZE)


def feeder(kw, **traits):
    return make_series(
        timedelta(minutes=30), "2024-02-05", traits=Traits(**traits), active_power_kw=kw.round(1)
    )


def at(day, hour, hours=0.5):
    return slice(start := day * PER_DAY + 2 * hour, start + round(2 * hours))


SOLAR_FEEDER = feeder(LOAD - 4 * IRRADIANCE)
SOLAR_FARM = feeder(-4 * IRRADIANCE * RNG.normal(1, 0.03, SIZE), is_generator=True)
WIND_FEEDER = feeder(LOAD - 5000 * np.clip((WIND - 3) / 9, 0, 1) ** 2.5)
SUNNIEST_DAY = 20 + int(IRRADIANCE[24::PER_DAY][20:70].argmax())


def fill(series, **weather):
    flagged = FlaggedSeries(series, np.zeros(series.values.shape, np.uint8))
    return fill_clean_series(flagged, series.values, FillContext(weather=Weather(series.grid, **weather)))


def rejected(series):
    return [(e.kind, slice(e.start, e.stop)) for e in detect(series, DetectContext()) if e.rejected]


@pytest.mark.parametrize("hours_early", [0, 3])
@pytest.mark.parametrize(
    ("truth", "name", "values"),
    [(SOLAR_FEEDER, "irradiance_w_m2", IRRADIANCE), (WIND_FEEDER, "wind_speed_m_s", WIND)],
)
def test_a_week_is_filled_from_the_weather_even_if_its_clock_is_out(truth, name, values, hours_early):
    week = at(40, 0, 168)
    damaged = changed(truth, week, NAN)
    blind, informed = (
        np.abs(each.series.values - truth.values)[0, week].mean()
        for each in (fill(damaged), fill(damaged, **{name: np.roll(values, -2 * hours_early)}))
    )
    assert informed < 0.3 * blind


@pytest.mark.parametrize("weather", [{}, {"place": Place(0, 0)}, {"irradiance_w_m2": IRRADIANCE}])
def test_a_solar_farm_is_filled_with_export_by_day_and_nothing_by_night(weather):
    result = fill(changed(SOLAR_FARM, at(40, 0, 168), NAN), **weather)
    filled = result.method[0] > 0
    night = filled & (np.abs(HOURS % 24 - 12) > 7)
    assert result.high[0, filled].max() <= 0
    assert not result.low[0, night].any()
    assert not result.series.values[0, night].any()
    assert result.series.values[0, filled & (CLEAR > 0.9)].max() < -300


@pytest.mark.parametrize("truth", [SOLAR_FEEDER, SOLAR_FARM])
def test_one_cloud_is_kept_but_a_spike_at_night_is_not(truth):
    cloud, spike = at(SUNNIEST_DAY, 12), at(10, 1)
    series = changed(changed(truth, cloud, lambda kw: kw + 2200), spike, lambda kw: kw - 1500)
    assert rejected(series) == [(Reason.SPIKE, spike)]


def test_hours_of_thick_cloud_on_a_solar_farm_are_no_transfer():
    assert rejected(changed(SOLAR_FARM, at(SUNNIEST_DAY, 10, 4), lambda kw: 0.25 * kw)) == []


def test_a_squall_that_drives_a_wind_feeder_into_export_is_no_outage():
    assert rejected(changed(WIND_FEEDER, at(45, 3, 3), lambda kw: kw - 9000)) == []


def test_load_that_is_switched_onto_a_solar_feeder_is_still_found():
    span = at(30, 21, 30)
    events = detect(changed(SOLAR_FEEDER, span, lambda kw: kw + 1500), DetectContext())
    assert [(e.kind, e.start) for e in events if e.stop - e.start > 2][:1] == [(Reason.TRANSFER, span.start)]


@pytest.mark.parametrize("truth", [SOLAR_FEEDER, WIND_FEEDER, feeder(np.abs(SOLAR_FEEDER.values[0]))])
def test_thirty_hours_of_zero_on_a_feeder_that_often_crosses_zero_are_a_dropout(truth):
    span = at(50, 9, 30)
    ((start, stop),) = [
        (s.start, s.stop) for kind, s in rejected(changed(truth, span, 0)) if kind is Reason.DROPOUT
    ]
    assert (start, stop) == (span.start, span.stop)


def test_a_calm_day_on_a_wind_farm_is_no_dropout():
    farm = replace(feeder(-5000 * np.clip((WIND - 4) / 8, 0, 1) ** 2), traits=Traits(is_generator=True))
    assert Reason.DROPOUT not in dict(rejected(changed(farm, at(50, 9, 30), 0)))
