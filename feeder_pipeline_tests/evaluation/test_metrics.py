from dataclasses import replace

import numpy as np
import pytest

from feeder_pipeline.evaluation.metrics import score_fill
from feeder_pipeline.methods.fill import Fill
from feeder_pipeline.study.series import Traits
from feeder_pipeline_tests.builders import NAN, make_series


def score(truth, estimates, **band):
    fill = replace(Fill.of(truth.with_values(np.array([estimates], float))), **band)
    return score_fill(truth, fill, np.ones(truth.values.shape, bool))


def test_scores_worked_by_hand():
    truth = make_series(active_power_kw=[10, 20, 30, NAN])
    band = {"low": np.array([[9.0, 21, 25, 0]]), "high": np.array([[13.0, 23, 30, 1]])}
    scores = score(truth, [12, 20, 27, 99], **band)
    assert scores == pytest.approx((1, 1 - 13 / 200, 10, (13 / 3) ** 0.5, 10, 100 / 60, 2 / 3))


def test_mape_is_floored_at_a_tenth_of_the_mean_load():
    assert score(make_series(active_power_kw=[0, 200]), [1, 200]).mape_percent == pytest.approx(5)


def test_lead_and_lag_are_close_to_each_other():
    truth = make_series(traits=Traits(negative_pf_is_leading=True), power_factor_a=[-0.99])
    scores = score(truth, [0.99], low=np.array([[0.97]]), high=np.array([[-0.98]]))
    assert (scores.rmse, scores.band_coverage) == pytest.approx((0.02, 1))
    assert np.isnan(scores.energy_error_percent)


def test_what_a_filler_leaves_is_reported():
    truth = make_series(active_power_kw=[1, 2])
    assert score(truth, [1, NAN]).filled_share == 0.5
    assert score(truth, [NAN, NAN]).filled_share == 0
