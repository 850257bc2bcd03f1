from datetime import UTC, datetime

import numpy as np
import pytest

from feeder_pipeline.arrays import find_runs
from feeder_pipeline.evaluation.degrade import hide_gaps_of_length, hide_share
from feeder_pipeline.evaluation.gap_statistics import GapDistribution, GapModel, count_gaps, missing_shares
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.builders import FIVE_MINUTES, HOUR, NAN, make_series

PAPER = GapModel.from_paper(step=FIVE_MINUTES)
DAMAGED = make_series(
    current_a_amps=[NAN, 1, NAN, NAN, NAN, 1, NAN],
    current_b_amps=[1, 1, NAN, NAN, NAN, 1, 1],
    current_c_amps=[1, 1, NAN, NAN, 1, 1, 1],
)


def test_gaps_are_counted_by_phases_and_length():
    counts = count_gaps(DAMAGED)[["phases_lost", "length_samples", "gap_count"]]
    assert counts.to_numpy().tolist() == [[1, 1, 2], [2, 1, 1], [3, 2, 1]]


def test_time_before_commissioning_is_no_gap():
    feeder = Feeder("007", commissioned=datetime(2024, 1, 1, 2, tzinfo=UTC))
    series = make_series(feeder=feeder, active_power_kw=[NAN, NAN, NAN, 1, 1])
    assert count_gaps(series).to_numpy().tolist() == [["007", "active_power", 3, 1, 1]]
    assert missing_shares(series).to_numpy().tolist() == [["007", "active_power", 3, 1]]
    assert count_gaps(series.cut(slice(0, 2))).empty


def test_the_model_takes_the_study_only_where_it_has_enough_gaps():
    model = GapModel.fit(count_gaps(DAMAGED), step=HOUR, min_gaps=4)
    assert model[Quantity.CURRENT].phase_shares.tolist() == [0.5, 0.25, 0.25]
    assert model[Quantity.CURRENT].length_shares.tolist() == [0.75, 0.25]
    assert model.summary()["source"].tolist()[:2] == ["paper", "study"]


def test_the_fallback_has_the_papers_statistics_at_any_step():
    assert PAPER.summary()["length_p95_samples"].tolist()[:3] == [4, 9, 35]
    assert PAPER.summary()["all_phases_share"].tolist()[:3] == [0.7399, 0.9053, 0.8275]
    hourly = GapModel.from_paper(step=HOUR)[Quantity.POWER_FACTOR]
    assert (hourly.length_quantile(0.95), hourly.lengths[-1]) == (3, 2500)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.95, 1])
@pytest.mark.parametrize("channels", [1, 2, 3])
def test_exactly_the_share_is_hidden_and_only_readings(share, channels):
    rng = np.random.default_rng(1)
    readings = rng.random((channels, 2000)) > 0.1
    hidden = hide_share(readings, PAPER[Quantity.VOLTAGE], rng, share=share)
    assert hidden.sum() == round(share * readings.sum())
    assert not (hidden & ~readings).any()


def test_hidden_gaps_follow_the_distribution():
    gaps = GapDistribution(np.array([0, 1.0, 0]), np.array([5]), np.array([1.0]), "study")
    hidden = hide_share(np.ones((3, 100_000), bool), gaps, np.random.default_rng(0), share=0.01)
    starts, stops = find_runs(hidden.any(axis=0))
    assert np.mean(stops - starts == 5) > 0.95
    assert np.mean(hidden.sum(axis=0)[starts] == 2) > 0.95


@pytest.mark.parametrize("seed", range(5))
def test_fixed_gaps_keep_their_length(seed):
    hidden = hide_gaps_of_length(np.ones((3, 100), bool), np.random.default_rng(seed), length=6, share=0.6)
    starts, stops = find_runs(hidden.all(axis=0))
    assert (stops - starts).tolist() == [6] * 10
    assert not hidden[:, [0, -1]].any()
