from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.testing import assert_array_equal

from feeder_pipeline.methods.duplicates import merge_duplicates
from feeder_pipeline.methods.sync import synchronise
from feeder_pipeline.study.channels import Quantity, channel_bit
from feeder_pipeline.study.grid import Grid, to_micros
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import Readings
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.builders import FIVE_MINUTES, NAN

START = datetime(2019, 1, 1, tzinfo=UTC)
POWER = ("active_power_kw",)


def readings(seconds, values, channels=POWER, bad_status=None):
    micros = to_micros(START) + np.array(seconds) * 1_000_000
    flags = np.array(bad_status or [0] * len(seconds), np.uint16)
    return Readings(micros, channels, np.array(values, float).reshape(len(channels), -1), flags)


def synced(raw, size, feeder=None):
    return synchronise(raw, feeder or Feeder("F1"), Grid(START, FIVE_MINUTES, size))


def test_figure_1_of_the_paper():
    raw = readings(
        [1, 109, 121, 481, 588, 601],
        [
            [14.29, NAN, NAN, 14.32, 14.32, NAN],
            [NAN, 14.10, NAN, 14.13, 14.12, 14.31],
            [14.29, NAN, 14.29, 14.34, 14.32, NAN],
        ],
        Quantity.VOLTAGE.channels,
    )
    assert_array_equal(
        synced(raw, 3).series.values.T, [[14.29, 14.10, 14.29], [NAN] * 3, [14.32, 14.31, 14.32]]
    )


def test_a_one_minute_relay_is_sampled_not_averaged():
    assert_array_equal(synced(readings(range(0, 660, 60), range(11)), 3).series.values, [[0, 5, 10]])


def test_a_reading_exactly_half_a_step_away_goes_to_the_earlier_sample():
    assert_array_equal(synced(readings([150, 451], [1, 2]), 3).series.values, [[1, NAN, 2]])


def test_of_two_equally_near_readings_the_earlier_is_taken():
    assert synced(readings([290, 310], [1, 2]), 2).series.values[0, 1] == 1


def test_each_gap_has_its_reason_and_the_time_before_commissioning_is_zero():
    raw = readings([0, 300, 900], [7, 8, NAN], bad_status=[0, 0, channel_bit("active_power_kw")])
    result = synced(raw, 4, Feeder("F1", commissioned=START + timedelta(minutes=1)))
    assert_array_equal(result.series.values, [[0, 8, NAN, NAN]])
    assert result.reasons.tolist() == [
        [Reason.NOT_COMMISSIONED, Reason.ACCEPTED, Reason.MISSING, Reason.BAD_STATUS]
    ]


def test_overlapping_readings_count_once_and_the_newer_export_wins():
    raw = readings([0, 0, 300, 300, 600, 600, 900, 900], [5, 5, 9, 6, 7, NAN, 1, 2])
    merged, duplicated, lost = merge_duplicates(raw, np.array([1, 2, 1, 2, 1, 2, 2, 2]))
    assert_array_equal(merged.values, [[5, 6, 7, 2]])
    assert np.flatnonzero(duplicated).tolist() == [1, 2, 5, 6]
    assert np.flatnonzero(lost).tolist() == [2, 6]
