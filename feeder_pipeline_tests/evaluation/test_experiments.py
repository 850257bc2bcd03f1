from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from feeder_pipeline.arrays import run_positions
from feeder_pipeline.errors import StudyError
from feeder_pipeline.evaluation.experiments.grigoras import repeat_grigoras, summarise, to_hourly
from feeder_pipeline.evaluation.experiments.peppanen import (
    PUBLISHED,
    OwaExperiment,
    draw_places,
    repeat_peppanen,
)
from feeder_pipeline_tests.builders import NAN, make_series, needs_shared, real_fleet
from feeder_pipeline_tests.methods.test_grigoras_fill import weeks

QUARTER = timedelta(minutes=15)


def test_training_and_validation_share_no_reading():
    series = make_series(step=QUARTER, active_power_kw=np.ones(42 * 96))
    training, validation = draw_places(series.values[0], series.grid, count=10, rng=np.random.default_rng(0))
    assert not np.intersect1d(run_positions(*training), run_positions(*validation)).size
    lengths, counts = np.unique(validation[1] - validation[0], return_counts=True)
    assert (len(lengths), lengths[0], lengths[-1], set(counts)) == (29, 3, 100, {10})


def test_differences_drop_outliers_as_the_paper_does_and_say_so():
    index = pd.MultiIndex.from_product([["A", "B"], [3, 6]], names=["feeder_id", "length"])
    mape = pd.DataFrame({"owa": 5.0} | dict.fromkeys(PUBLISHED, (6, 7, 8, 23)), index)
    row = OwaExperiment(0.1, {}, mape).differences().loc["linear"]
    assert_allclose(
        row[["difference", "ci95", "dropped", "untrimmed"]], [-2, 4.303 / 3**0.5, 1, -6], rtol=1e-3
    )


def test_hourly_means_start_on_the_hour_and_need_every_sample():
    series = make_series(
        step=QUARTER, start="2024-01-01 00:45", active_power_kw=[9, 1, 2, 3, 6, 1, NAN, 1, 1, 9]
    )
    assert_array_equal(to_hourly(series).values, [[3, NAN]])


def test_repeating_weeks_are_restored_exactly_but_not_by_a_line():
    table = summarise(repeat_grigoras([make_series(active_power_kw=weeks(9).ravel())]))
    assert (table["count"] == 19).all()
    assert_allclose(table.loc[["knn", "knn_median", "fuzzy_profiles"], "mean"], 0, atol=1e-9)
    assert table.loc[("linear", 9), "mean"] > 10


@pytest.mark.parametrize("experiment", [repeat_peppanen, repeat_grigoras])
def test_a_short_study_is_refused_with_advice(experiment):
    with pytest.raises(StudyError, match="Use a study of"):
        experiment([make_series(active_power_kw=weeks(1).ravel())])


@needs_shared
def test_owa_beats_its_three_rivals_on_campus_meters():
    assert (repeat_peppanen(real_fleet("ucsd"), periods=20).differences()["difference"] < 0).all()
