import numpy as np
import pandas as pd
import pytest

from feeder_pipeline.evaluation.experiments import martin
from feeder_pipeline.evaluation.experiments.forecast_rivals import ssa_forecast


def test_the_four_measures_of_accuracy():
    row = martin.accuracy(np.array([[100.0, 200, np.nan]]), {"ann": np.array([[103.0, 192, 5]])}).loc["ann"]
    assert row.tolist() == pytest.approx([3.5, 3.06, 5.5, 12.5**0.5, 36.5**0.5])


def test_an_error_of_exactly_four_per_cent_is_no_fault():
    trials = pd.DataFrame({"gain": [4, 3, 0, 5], "offset": [0, 3, 1, 0], "alarm": [True, False, False, True]})
    assert martin.outcomes(trials) == {
        "trials": 4,
        "hit_rate": 50,
        "false_positives": 25,
        "false_negatives": 25,
    }


def test_the_wilcoxon_test_is_weekly():
    measured, noise = np.zeros((14, 24)), np.random.default_rng(0).normal(size=(14, 24))
    by_week = np.repeat([0.5, 2], 7)[:, None]
    forecasts = {"weighted": noise / 4, "ssa_ann": noise * by_week, "ann": noise}
    assert martin.weekly_wilcoxon(measured, forecasts).to_numpy().tolist() == [
        [1, 0, 1],
        [2, 0, 0],
        [2, 0, 0],
    ]


def test_plain_ssa_continues_a_cycle_without_seeing_the_day():
    cycle = 100 + 30 * np.sin(np.arange(24) * np.pi / 12)
    days = cycle + np.random.default_rng(0).normal(0, 0.1, (61, 24))
    days[-1] = 0
    assert ssa_forecast(days, 60)[0] == pytest.approx(cycle, abs=0.5)
