from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from feeder_pipeline.methods.detect import DetectContext
from feeder_pipeline.methods.detect.frozen import find_frozen
from feeder_pipeline.methods.sync import synchronise
from feeder_pipeline.study.channels import channel_bit
from feeder_pipeline.study.grid import Grid, to_micros
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import Readings, Traits
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.builders import NAN, make_series

START = make_series(current_a_amps=[1]).grid.start
MINUTE = 60_000_000


def held(minutes, values, size, hold=1440, channel="current_a_amps"):
    """On a grid of 15 minutes. NaN is a bad status."""
    values = np.array([values], float)
    flags = (np.isnan(values[0]) * channel_bit(channel)).astype(np.uint16)
    holds = np.broadcast_to(np.array(hold) * MINUTE, values.shape)
    raw = Readings(to_micros(START) + np.array(minutes) * MINUTE, (channel,), values, flags, holds)
    return synchronise(raw, Feeder("F1"), Grid(START, timedelta(minutes=15), size))


def test_a_value_stands_until_a_bad_status_or_until_it_runs_out():
    result = held([-5, 15, 45], [0.1, NAN, 7], 7, hold=40)
    assert_array_equal(result.series.values, [[0.1, NAN, NAN, 7, 7, 7, NAN]])
    assert result.reasons[0, [1, 2, 6]].tolist() == [Reason.BAD_STATUS, Reason.BAD_STATUS, Reason.MISSING]


def test_a_plain_reading_is_taken_as_it_is_and_ends_a_held_one():
    assert_array_equal(held([0, 16], [5, 9], 3, hold=[99, 0]).series.values, [[5, 9, NAN]])


@pytest.mark.parametrize(
    ("factors", "mean"), [((0.99, -0.99, -0.97), -0.99), ((0.3, -0.3, 0.3), 0.1), ((-0.9, -0.8, -0.7), -0.8)]
)
def test_power_factors_are_averaged_the_short_way_round(factors, mean):
    assert held([0, 5, 10], factors, 1, channel="power_factor_a").series.values[0, 0] == pytest.approx(mean)


@pytest.mark.parametrize("seed", range(5))
def test_the_means_are_those_of_the_series_minute_by_minute(seed):
    random = np.random.default_rng(seed)
    minutes, values = np.sort(random.choice(600, 40, replace=False)), random.normal(100, 20, 40)
    standing = np.ma.masked_all(700)
    for minute, value in zip(minutes, values, strict=True):
        standing[minute : minute + 25] = value
    expected = standing[:600].reshape(-1, 15).mean(axis=1).filled(NAN)
    assert_allclose(held(minutes, values, 40, hold=25).series.values[0], expected)


def test_a_held_value_is_not_frozen():
    series = held([*range(0, 3000, 15), 4400], [*range(1, 201), 5], 300).series
    assert find_frozen(series, DetectContext()) == []
    assert len(find_frozen(replace(series, traits=Traits()), DetectContext())) == 1
