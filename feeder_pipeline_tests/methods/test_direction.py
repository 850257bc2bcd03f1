"""Roles, sign conventions and lost signs. The feeders are simulated unless they are named as real."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from feeder_pipeline.methods.detect import DetectContext, apply_all, detect
from feeder_pipeline.methods.detect.lost_sign import find_lost_signs
from feeder_pipeline.methods.detect.overrides import judged
from feeder_pipeline.methods.detect.wiring import find_wiring_faults
from feeder_pipeline.methods.direction.chain import state_probabilities
from feeder_pipeline.methods.power import active_power
from feeder_pipeline.methods.traits import with_traits
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FlaggedSeries
from feeder_pipeline.study.sun import Place
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline.study.weather import Weather
from feeder_pipeline_tests.builders import make_series, needs_shared, real_fleet
from feeder_pipeline_tests.two_way import GRID, SOLAR, WEATHER, WIND, load_kw, wander

SUNNY, WINDY = load_kw() - 3500 * SOLAR, load_kw() - 4000 * WIND
HOURS, IS_WORKDAY = GRID.slot, (GRID.weekday < 5)[GRID.day]
NOISE = 1 + 0.03 * wander(11, 2)


def feeder(role=None, **channels):
    series = make_series(feeder=Feeder("F", nominal_voltage_kv=11, role=role), **channels)
    return with_traits(series, MethodSettings())[0]


def relay(amps, factor):
    currents = dict.fromkeys(Quantity.CURRENT.channels, amps)
    return feeder(**currents, **dict.fromkeys(Quantity.POWER_FACTOR.channels, factor))


def restored(series, weather=None):
    return judged(series, find_lost_signs(series, DetectContext(weather=weather or Weather())))


def f1(found, truth):
    scored = np.abs(truth) > 0.05 * np.nanquantile(np.abs(truth), 0.99)
    found, truth = found[scored] < 0, truth[scored] < 0
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


@pytest.mark.parametrize("length", [1, 2, 5, 8])
def test_the_chain_agrees_with_counting_every_path(length):
    weights = np.random.default_rng(length).uniform(0.1, 2, (2, 2, length))
    paths = np.array(list(product((0, 1), repeat=length + 1)))
    odds = weights[paths[:, :-1], paths[:, 1:], np.arange(length)].prod(axis=1)
    assert state_probabilities(weights) == pytest.approx(odds @ paths[:, 1:] / odds.sum())


@pytest.mark.parametrize("reactive", [0, 200])
@pytest.mark.parametrize(
    ("truth", "weather"),
    [
        pytest.param(SUNNY, WEATHER, id="sun"),
        pytest.param(SUNNY, None, id="sun by the clock"),
        pytest.param(SUNNY, Weather(GRID, place=Place(48, 150)), id="a local clock declared as UTC"),
        pytest.param(WINDY, WEATHER, id="wind"),
    ],
)
def test_export_gets_its_sign_back(truth, weather, reactive):
    size = np.hypot(truth, reactive)
    found = restored(feeder(active_power_kw=size), weather)["active_power_kw"]
    assert f1(found, truth) > (0.9 if weather is WEATHER else 0.85)
    assert np.abs(found) == pytest.approx(size)


def test_currents_stay_sizes_and_the_power_factor_takes_the_direction():
    apparent = np.hypot(SUNNY, 300)
    series = relay(apparent / 19.05, np.abs(SUNNY) / apparent)
    found = restored(series)
    assert np.array_equal(found["current_a_amps"], series["current_a_amps"])
    assert f1(active_power(found), SUNNY) > 0.85


def bump(centre, width):
    return np.exp(-(((HOURS - centre) / width) ** 2))


NEVER_EXPORT = {
    "homes": load_kw(),
    "roofs that nearly cover the load": load_kw() - 1050 * SOLAR,
    "wind that nearly covers the load": np.maximum(load_kw() - 900 * WIND, 30),
    "an export limiter": np.maximum(SUNNY, 20) * NOISE,
    "an office": (50 + 900 * IS_WORKDAY * bump(13, 3.5)) * NOISE,
    "a works with night lighting": (60 + 250 * (bump(0, 3) + bump(24, 3)) + 900 * IS_WORKDAY * bump(12, 2))
    * NOISE,
    "two peaks a day": (100 + 80 * np.cos(HOURS * np.pi / 6)) * NOISE,
    "street lights": (5 + 300 * ((HOURS > 18) | (HOURS < 6))) * NOISE,
    "a pump on a timer": 400 * ((HOURS > 7) & (HOURS < 18)) * NOISE,
    "a pump on demand": (20 + 400 * (wander(12, 5) > 0)) * NOISE,
    "a furnace": np.exp(wander(13, 6)) * 300,
    "noise": np.random.default_rng(1).uniform(0, 100, GRID.size),
    "daily dropouts": np.where(np.isin(HOURS, (9, 15)), 0, load_kw()),
}


@pytest.mark.parametrize("weather", [WEATHER, None], ids=["weather", "none"])
@pytest.mark.parametrize("name", NEVER_EXPORT)
def test_a_feeder_that_never_exports_gets_no_sign(name, weather):
    series = feeder(active_power_kw=NEVER_EXPORT[name])
    assert not series.traits.is_generator
    assert not find_lost_signs(series, DetectContext(weather=weather or Weather()))


def test_load_that_came_at_noon_is_not_taken_for_a_record_export():
    size = np.abs(SUNNY)
    size[24 * 150 + 10 : 24 * 150 + 14] = 5000
    assert restored(feeder(active_power_kw=size))["active_power_kw"].min() > 1.1 * SUNNY.min()


def test_a_solar_farm_with_a_negative_power_factor_by_day_exports():
    series = relay(0.3 + 200 * SOLAR, np.where(SOLAR > 0, -0.99, 0.98))
    assert not series.traits.negative_pf_is_leading
    assert series.traits.is_generator
    assert active_power(series).min() < -3500


def test_a_load_that_leads_by_night_does_not_export():
    amps = NEVER_EXPORT["an office"]
    assert relay(amps, np.where(amps < 70, -0.98, 0.97)).traits.negative_pf_is_leading


@pytest.mark.parametrize("signed_factor", [False, True])
def test_negative_currents_are_a_size_and_a_direction(signed_factor):
    series = relay(SUNNY / 19.05, np.where(signed_factor & (SUNNY < 0), -1.0, 1.0))
    events = detect(series, DetectContext())
    masked = apply_all(FlaggedSeries(series, np.zeros(series.values.shape, np.uint8)), events)
    assert not (masked.reasons == Reason.PHYSICAL_LIMIT).any()
    assert np.nanmin(masked.series["current_a_amps"]) >= 0
    power = active_power(masked.series)
    assert np.mean(np.isclose(power, SUNNY, rtol=1e-3)) > 0.98


def test_a_negative_code_for_no_value_is_no_direction():
    amps = load_kw() / 19
    amps[100:200] = -1
    assert not find_lost_signs(relay(amps, np.full(GRID.size, 0.9)), DetectContext())


@pytest.mark.parametrize("power", [-4000 * SOLAR, -4000 * WIND, -800 * NOISE], ids=["sun", "wind", "steady"])
def test_a_generator_raises_no_alarm(power):
    series = feeder(active_power_kw=power)
    assert series.traits.is_generator
    assert not find_wiring_faults(series, DetectContext())


def test_days_of_export_in_a_storm_raise_no_alarm():
    power = WINDY.copy()
    power[2400:2520] = -2500 * NOISE[:120]
    assert not find_wiring_faults(feeder(active_power_kw=power), DetectContext())


@pytest.mark.parametrize(("role", "is_asked"), [(None, True), ("generator", False)])
def test_a_solar_farm_that_counts_positive_is_turned(role, is_asked):
    [event] = find_lost_signs(feeder(role, active_power_kw=4000 * SOLAR), DetectContext())
    assert (event.start, event.stop, event.factor, event.needs_review) == (0, GRID.size, -1, is_asked)
    assert not find_lost_signs(feeder("load", active_power_kw=4000 * SOLAR), DetectContext())


@pytest.mark.parametrize("load", [load_kw(), NEVER_EXPORT["an office"], load_kw() - 1500 * SOLAR])
def test_load_counted_negative_is_one_question_that_a_role_settles(load):
    def verdicts(role):
        events = find_wiring_faults(feeder(role, active_power_kw=-load), DetectContext())
        return [(event.needs_review, event.repaired) for event in events]

    assert verdicts(None) == [(True, False)]
    assert verdicts("load") == [(False, True)]
    assert verdicts("generator") == []


@needs_shared
@pytest.mark.parametrize("study", ["ausgrid", "ausgrid_2023", "epri", "ufcg", "ucsd", "isone"])
def test_no_sign_is_invented_on_real_feeders(study):
    def as_power(series):
        """So that feeders with currents alone are put to the test too."""
        if "active_power_kw" in series.channels or series.rows(Quantity.POWER_FACTOR):
            return series
        return replace(series.take([0]), channels=("active_power_kw",))

    turned = {
        each.feeder.feeder_id
        for each in real_fleet(study)
        if find_lost_signs(as_power(each), DetectContext())
    }
    assert turned == ({"Maryland", "Brandy Hill"} if study == "ausgrid_2023" else set())
