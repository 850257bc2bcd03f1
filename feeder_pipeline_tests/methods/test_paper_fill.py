from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from feeder_pipeline.methods.fill import FillContext
from feeder_pipeline.methods.fill.bacalhau import fill_nssc
from feeder_pipeline.methods.fill.curve_donors import borrow_curves
from feeder_pipeline.methods.fill.interpolation import interpolate
from feeder_pipeline.methods.fill.naive import fill_last_week, fill_naive
from feeder_pipeline.methods.fill.nssc import estimate_from_curves, fit_weekday_curves
from feeder_pipeline.methods.fill.phase_ratio import estimate_from_phases
from feeder_pipeline.study.method_settings import NsscSettings
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.builders import FIVE_MINUTES, NAN, make_series

SIX_HOURS = timedelta(hours=6)
SHAPE = np.array([0, 0.5, 1, 0.25])
P = "active_power_kw"


def weeks(*extremes, **options):
    """Four samples a day; each week runs between its own minimum and maximum, or is missing."""
    days = [np.tile(low + (high - low) * SHAPE, 7) for low, high in extremes]
    return make_series(step=SIX_HOURS, active_power_kw=np.concatenate(days), **options)


def from_curves(series):
    return estimate_from_curves(series, {P: np.tile(SHAPE, (7, 1))})[0]


def test_interpolation_fills_a_whole_gap_or_none_of_it():
    values = np.array([1, NAN, NAN, NAN, 5, NAN, 7, NAN])
    assert_array_equal(interpolate(values, max_samples=1), [1, NAN, NAN, NAN, 5, 6, 7, NAN])
    assert_array_equal(interpolate(values), [1, 2, 3, 4, 5, 6, 7, 7])


@pytest.mark.parametrize(("length", "method"), [(18, "interpolation"), (19, "phase_ratio")])
def test_interpolation_reaches_ninety_minutes(length, method):
    lost = np.r_[[100] * 20, [NAN] * length, [100] * (52 - length)]
    fill = fill_nssc(make_series(FIVE_MINUTES, current_a_amps=lost, current_b_amps=[50] * 72), FillContext())
    assert +fill.counts() == {method: length}


def test_equation_2_averages_both_surviving_phases():
    series = make_series(
        current_a_amps=[100, 100, 100, 100, 100, NAN],
        current_b_amps=[50, 50, 50, 50, 50, 60],
        current_c_amps=[200, 200, 200, 200, 200, 220],
    )
    assert estimate_from_phases(series)[0, 5] == pytest.approx((2 * 60 + 0.5 * 220) / 2)


def test_equation_3_uses_the_one_surviving_phase():
    series = make_series(
        current_a_amps=[90, 110, 100, 100, 100, NAN],
        current_b_amps=[50, 50, 50, 50, 50, 60],
        current_c_amps=[200, 200, 200, 200, 200, NAN],
    )
    assert_allclose(estimate_from_phases(series)[[0, 2], 5], [120, 240])


def test_the_ratio_comes_from_the_month_when_the_part_of_day_is_half_empty():
    # Over the 9 shared hours A sums to 3 * 300 + 6 * 150 and B to 900; the dawn alone would give 3.
    series = make_series(current_a_amps=[300] * 3 + [NAN] * 3 + [150] * 6, current_b_amps=[100] * 12)
    assert_allclose(estimate_from_phases(series)[0, 3:6], 200)


def test_the_ratio_comes_from_the_year_when_the_month_is_empty():
    series = make_series(
        SIX_HOURS, current_a_amps=[80] * 124 + [NAN] * 116, current_b_amps=[100] * 124 + [50] * 116
    )
    assert_allclose(estimate_from_phases(series)[0, 124:], 40)


@pytest.mark.parametrize(
    "survivor", [[0] * 6, [0.9, -0.9, 0.9, -0.9, 0.01, 0.9]], ids=["zero", "changing sign"]
)
def test_no_ratio_is_taken_to_a_phase_without_a_level(survivor):
    series = make_series(power_factor_a=[0.9] * 5 + [NAN], power_factor_b=survivor)
    assert np.isnan(estimate_from_phases(series)).all()


@pytest.mark.parametrize(
    ("divisor", "expected"), [("range", [0, 0.375, 1, 0.375]), ("maximum", [0, 0.2625, 0.65, 0.225])]
)
def test_equation_4(divisor, expected):
    values = np.full(32, NAN)
    values[:4], values[28:] = [10, 30, 50, 20], [40, 50, 80, 60]
    curves = fit_weekday_curves(
        make_series(SIX_HOURS, active_power_kw=values), NsscSettings(normalise_by=divisor)
    )[P]
    assert_allclose(curves.shape[0], expected)
    assert curves.valid_days.tolist() == [2, 0, 0, 0, 0, 0, 0]


def test_equation_5_scales_by_the_smoothed_extremes_on_both_sides():
    # Moving averages of two: before (15, 110), after (30, 160). Their mean is 22.5 to 135.
    series = weeks((10, 100), (20, 120), (NAN, NAN), (40, 200))
    assert_allclose(from_curves(series)[56:60], 22.5 + 112.5 * SHAPE)


def test_equation_6_scales_by_the_closest_valid_day():
    series = weeks((NAN, NAN), (10, 100), (20, 120), (NAN, NAN))
    assert_allclose(from_curves(series)[:4], 10 + 90 * SHAPE)
    assert_allclose(from_curves(series)[84:88], 15 + 95 * SHAPE)


def test_a_part_of_a_day_takes_the_curve_only_if_half_of_it_is_missing():
    values = np.tile(np.arange(24.0) ** 2, 28)
    values[[200, 201, 202, 206, 207]] = NAN
    fill = fill_nssc(make_series(active_power_kw=values), FillContext())
    assert [fill.methods[code] for code in fill.method[0, [200, 206]]] == ["nssc", "interpolation"]
    assert_allclose(fill.series[P][200:203], [64, 81, 100], rtol=1e-4)


def test_days_are_local_across_a_clock_change():
    series = make_series(start="2024-03-01", timezone="Europe/Berlin", active_power_kw=np.zeros(45 * 24))
    truth = 100.0 + series.grid.times.hour.to_numpy()
    values = np.where(series.grid.times.strftime("%m-%d").isin(["03-31", "04-01"]), NAN, truth)
    assert_allclose(fill_nssc(series.with_values(values[None]), FillContext()).series[P], truth, rtol=1e-4)


def test_the_zeros_before_commissioning_are_no_evidence():
    feeder = Feeder("F1", commissioned=datetime(2024, 1, 8, tzinfo=UTC))
    filled = fill_nssc(weeks((0, 0), (NAN, NAN), (10, 100), feeder=feeder), FillContext()).series[P]
    assert_allclose(filled[24:32], [0, 0, 0, 0, 10, 55, 100, 32.5])


def test_the_donor_is_the_best_correlated_feeder_or_else_of_the_same_class():
    def curves(series):
        return fit_weekday_curves(series, NsscSettings())

    like, unlike = weeks(*[(10, 100)] * 3), weeks(*[(100, 10)] * 3)
    lenders = {
        Feeder("A"): curves(unlike),
        Feeder("B"): curves(like),
        Feeder("C", customer_class="x"): curves(unlike),
    }
    for series, donor in (
        (weeks((5, 9)), "B"),
        (weeks((5, 5), feeder=Feeder("F1", customer_class="x")), "C"),
    ):
        assert borrow_curves(series, curves(series), lenders, min_valid_days=3)[P].donors == (donor,) * 7


def test_a_feeder_without_a_single_valid_day_takes_its_level_from_its_own_readings():
    sparse = weeks(*[(200, 600)] * 2).values.copy()
    sparse[0, np.arange(14) * 4 + np.arange(14) % 4] = NAN
    fill = fill_nssc(weeks(*[(0, 0)] * 2).with_values(sparse), FillContext(neighbours=[weeks(*[(1, 2)] * 3)]))
    assert_allclose(fill.series.values, weeks(*[(200, 600)] * 2).values, rtol=1e-3)


def test_the_baselines():
    assert_array_equal(
        fill_naive(make_series(active_power_kw=[NAN, 1, NAN, 3]), FillContext()).series[P], [1, 1, 1, 3]
    )
    assert_allclose(
        fill_last_week(weeks((0, 8), (NAN, NAN), (0, 4)), FillContext()).series[P][28:32], 8 * SHAPE
    )
