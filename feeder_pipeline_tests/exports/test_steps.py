from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from feeder_pipeline.errors import StudyError
from feeder_pipeline.reporting.exports.profile import Profile, averaged
from feeder_pipeline.reporting.exports.steps import Steps
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.reasons import Reason

HOUR = timedelta(hours=1)


def grid(start, size, step=HOUR, zone="America/New_York"):
    return Grid(datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)), step, size, zone)


def in_pairs(channel, values, flags=None, leading=False):
    flags = np.array(flags or [0] * len(values), np.uint8)
    profile = Profile("A", {channel: np.array(values, float)}, {channel: flags}, False)
    steps = Steps(grid("2024-01-01", len(values)), 2 * HOUR)
    result = averaged(profile, steps, negative_pf_is_leading=leading)
    return result.values[channel], result.flags[channel].tolist()


def test_a_step_with_an_estimate_is_flagged_and_one_with_a_gap_has_no_value():
    values, flags = in_pairs(
        "active_power_kw", [1, 3, 5, -9, 2, np.nan], [0, 0, 0, Reason.SPIKE, 0, Reason.MISSING]
    )
    np.testing.assert_array_equal(values, [2, -2, np.nan])
    assert flags == [0, Reason.SPIKE, Reason.MISSING]


@pytest.mark.parametrize(("leading", "expected"), [(True, [1, -0.98, -0.85]), (False, [0.99, 0.97, -0.85])])
def test_power_factors_never_cancel(leading, expected):
    values, _ = in_pairs("power_factor_a", [0.99, -0.99, 0.99, -0.95, -0.9, -0.8], leading=leading)
    assert values == pytest.approx(expected)


@pytest.mark.parametrize(("channel", "expected"), [("voltage_a_kv", 11), ("active_power_kw", 5.5)])
def test_zeros_before_commissioning_lower_load_but_not_voltage(channel, expected):
    assert in_pairs(channel, [0, 11], [Reason.NOT_COMMISSIONED, 0])[0] == [expected]


def test_days_follow_the_local_calendar():
    steps = Steps(grid("2022-11-05 18:00", 6 + 25 + 24 + 2), 24 * HOUR)
    assert steps.hours.tolist() == [6, 25, 24, 2]
    assert steps.only_whole().hours.tolist() == [25, 24]


def test_hours_start_on_the_local_hour_in_a_half_hour_zone():
    steps = Steps(grid("2024-01-01 00:30", 5, HOUR / 2, "Asia/Kolkata"), HOUR).only_whole()
    assert steps.stamps.to_pylist() == ["2024-01-01 01:00:00+05:30", "2024-01-01 02:00:00+05:30"]


def test_dropping_a_part_of_a_step_at_a_clock_change_keeps_the_rest_equal():
    assert Steps(grid("2024-03-10 01:00", 17), 6 * HOUR).only_whole().hours.tolist() == [6, 6]


@pytest.mark.parametrize(
    ("hours", "message"), [(0, "finer"), (0.5, "finer"), (1.5, "not fit"), (7, "not fit")]
)
def test_steps_that_do_not_fit_are_refused(hours, message):
    with pytest.raises(StudyError, match=message):
        Steps(grid("2024-01-01", 48), hours * HOUR)
