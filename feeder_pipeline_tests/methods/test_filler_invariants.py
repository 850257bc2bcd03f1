"""What must hold of every filler in the registry."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from feeder_pipeline.methods.fill import FILLERS, FillContext
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.series import Traits
from feeder_pipeline_tests.builders import NAN, make_series

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.parametrize("name", FILLERS)]


def damaged_series(seed, days, **options):
    rng = np.random.default_rng(seed)
    hours = np.arange(days * 24)
    load = 100 + 30 * np.sin(hours * np.pi / 12) + rng.normal(0, 3, (3, len(hours)))
    for _ in range(rng.integers(1, 8)):
        start = rng.integers(len(hours))
        load[slice(None) if rng.random() < 0.7 else rng.integers(3), start : start + rng.geometric(0.03)] = (
            NAN
        )
    load[:, len(hours) // 2] = 100
    return make_series(**dict(zip(Quantity.CURRENT.channels, load, strict=True)), **options)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), days=st.integers(1, 40))
def test_a_fill_is_complete_repeatable_and_leaves_readings_alone(name, seed, days):
    series = damaged_series(seed, days, traits=Traits(ampacity_amps=125))
    before = series.values.copy()
    fill = FILLERS[name](series, FillContext())
    assert_array_equal(series.values, before)
    assert not fill.series.gaps.any()
    assert_array_equal(fill.series.values[~series.gaps], before[~series.gaps])
    assert_array_equal(fill.method != 0, series.gaps)
    assert ((fill.series.values >= 0) & (fill.series.values <= 125))[series.gaps].all()
    assert_array_equal(FILLERS[name](series, FillContext()).series.values, fill.series.values)


@pytest.mark.parametrize("seed", range(3))
def test_scaling_a_feeder_scales_its_fill(name, seed):
    series = damaged_series(seed, 30)
    plain, scaled = (FILLERS[name](series.with_values(series.values * k), FillContext()) for k in (1, 64))
    assert_allclose(scaled.series.values, 64 * plain.series.values, rtol=2e-3)


def test_a_channel_without_readings_stays_empty(name):
    series = make_series(current_a_amps=[1, NAN, 3] * 24, power_factor_a=[NAN] * 72)
    assert FILLERS[name](series, FillContext()).series.gaps.sum(axis=1).tolist() == [0, 72]


def test_between_lagging_and_leading_the_power_factor_is_near_one(name):
    series = make_series(
        power_factor_a=[0.99] * 30 + [NAN] + [-0.99] * 30, traits=Traits(negative_pf_is_leading=True)
    )
    assert 0.98 <= abs(FILLERS[name](series, FillContext()).series.values[0, 30]) <= 1
