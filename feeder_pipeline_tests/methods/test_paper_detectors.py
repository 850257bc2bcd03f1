from datetime import UTC, datetime

import numpy as np
import pytest

from feeder_pipeline.methods.detect import DetectContext
from feeder_pipeline.methods.detect.logged_transfers import find_logged_transfers
from feeder_pipeline.methods.detect.moving_median import find_median_outliers, median_test
from feeder_pipeline.methods.detect.physical_limits import find_beyond_limits
from feeder_pipeline.methods.traits import with_traits
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.topology import Feeder, Transfer
from feeder_pipeline_tests.builders import NAN, make_series, needs_shared, real_fleet

RATED = Feeder("F1", nominal_voltage_kv=13.8, ampacity_amps=220)


def rejected(events):
    return sorted((channel, at) for e in events for channel in e.channels for at in range(e.start, e.stop))


def beyond_limits(settings=None, **channels):
    settings = MethodSettings(detect={"preset": "paper"}, **settings or {})
    series, _ = with_traits(make_series(feeder=RATED, **channels), settings)
    return find_beyond_limits(series, DetectContext(settings.detect))


@pytest.mark.parametrize(("middle", "is_outlier"), [(16.9, False), (17.0, True)])
def test_equation_1(middle, is_outlier):
    # The window 10, 12, x, 11, 9 has median 11 and MAD 1, so the limit is 11 + 4 * 1.4826 = 16.93.
    outliers, departures = median_test(np.array([10, 12, middle, 11, 9]), window=5, deviations=4, floor=False)
    assert outliers[2] == is_outlier
    assert departures[2] == pytest.approx(middle - 11)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([100, 100, 100, 101, 100, 100, 100], []),
        ([100, 100, 100, 900, 100, 100, 100], [3]),
        ([100, 100, 100, 900, NAN, NAN, 100, 100, 100], [3]),
        ([100] * 5 + [NAN] * 9 + [300] + [NAN] * 9 + [100] * 5, []),
        ([10, 20, 30, 40, 50, 50, 50, 50, 40, 30], []),
    ],
    ids=["last digit", "spike", "spike beside a gap", "lone reading", "ramp and plateau"],
)
def test_moving_median(values, expected):
    events = find_median_outliers(make_series(current_a_amps=values), DetectContext())
    assert [at for _, at in rejected(events)] == expected


@needs_shared
def test_the_moving_median_rejects_under_half_a_per_cent_of_real_load():
    fleet = real_fleet("ausgrid")
    lost = sum(len(rejected(find_median_outliers(series, DetectContext()))) for series in fleet)
    assert 0 < lost < 0.005 * sum((~series.gaps).sum() for series in fleet)


@pytest.mark.parametrize("base", [13.8, 13.8 / 3**0.5], ids=["line to line", "line to neutral"])
def test_the_voltage_band_follows_the_kind_of_reading(base):
    events = beyond_limits(voltage_a_kv=base * np.array([1, 0.89, 0.91, 1, 1.09, 1.11, 1]))
    assert [at for _, at in rejected(events)] == [1, 5]


def test_current_and_power_factor_limits():
    events = beyond_limits(current_a_amps=[100, 220, 221, -1], power_factor_a=[0.9, -0.9, 1, 1.2])
    assert rejected(events) == [("current_a_amps", 2), ("current_a_amps", 3), ("power_factor_a", 3)]


def test_a_negative_power_factor_can_be_declared_invalid_as_in_the_paper():
    events = beyond_limits({"power_factor_sign": "invalid"}, power_factor_a=[0.9, -0.9])
    assert rejected(events) == [("power_factor_a", 1)]


def test_a_sustained_overload_on_all_phases_is_listed_for_the_planner():
    load = [100, 230, 240, 100, 230, 100]
    events = beyond_limits(current_a_amps=load, current_b_amps=load, current_c_amps=load)
    assert [(e.start, e.stop, e.size) for e in events if e.needs_review] == [(1, 3, 20)]


def test_a_limit_that_all_readings_contradict_is_reported_instead_of_applied():
    series = make_series(feeder=RATED, voltage_a_kv=[13800, 13810], current_a_amps=[90_000, 91_000])
    series, remarks = with_traits(series, MethodSettings())
    assert find_beyond_limits(series, DetectContext()) == []
    assert ["Check the unit" in remark for remark in remarks] == [True, True]


@pytest.mark.parametrize("sides", [("F1", "F2"), ("F2", "F1")])
def test_a_logged_transfer_rejects_current_and_power_factor_but_not_voltage(sides):
    series = make_series(voltage_a_kv=[13.8] * 4, current_a_amps=[90] * 4, power_factor_a=[0.9] * 4)
    transfer = Transfer(*sides, datetime(2024, 1, 1, 0, 30, tzinfo=UTC), datetime(2024, 1, 1, 3, tzinfo=UTC))
    [event] = find_logged_transfers(series, DetectContext(transfers=[transfer]))
    assert (event.channels, event.start, event.stop) == (("current_a_amps", "power_factor_a"), 1, 3)
    assert event.other_feeder == "F2"
