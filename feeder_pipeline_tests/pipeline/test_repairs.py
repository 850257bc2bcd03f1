"""Wrong factors and failing detectors, from the files to the planning figures."""

import numpy as np
import pandas as pd
import pytest

import feeder_pipeline
from feeder_pipeline.methods import detect as detectors
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline_tests.studies import command, query, relay_rows, value, write_study

CURRENTS = list(Quantity.CURRENT.channels)


def currents(end, wrong_from=None, wrong_until=None):
    """One feeder's currents, in mA between the two dates."""
    rows = relay_rows("F1", end=end)[["feeder_id", "timestamp", *CURRENTS]]
    if wrong_from:
        rows.loc[rows["timestamp"].between(wrong_from, wrong_until, inclusive="left"), CURRENTS] *= 1000
    return rows


def whole(cleaned):
    return cleaned.planning_summary.set_index("period").loc["all"]


def test_a_month_in_the_wrong_unit_moves_no_figure_and_every_value_is_explained():
    sound = feeder_pipeline.clean(currents("2024-03-31"))
    repaired = feeder_pipeline.clean(currents("2024-03-31", "2024-02-01", "2024-03-01"))
    pd.testing.assert_frame_equal(repaired.clean_series, sound.clean_series)
    figures = ["peak", "operated_peak", "minimum"]
    assert list(whole(repaired)[figures]) == list(whole(sound)[figures])
    edits = repaired.edits
    assert len(edits) == 29 * 24 * 3
    assert set(zip(edits.reason, edits.method, strict=True)) == {("meter_error", "rescaled")}
    np.testing.assert_allclose(edits[["low", "value", "high"]].T, [edits.measured / 1000] * 3)


def test_a_failed_detector_lowers_the_grade_and_says_so(monkeypatch):
    monkeypatch.setitem(detectors.DETECTORS, "spikes", lambda series, context: 1 // 0)
    row = whole(feeder_pipeline.clean(currents("2024-01-31")))
    assert (row.peak, row.grade) == (pytest.approx(131, abs=2), "C")
    assert "A detector failed" in row.peak_note


@pytest.mark.slow
def test_daily_updates_follow_a_wrong_unit_from_its_first_hours_until_after_its_end(tmp_path):
    for end in ("07-20 23:00", "07-21 23:00", "07-22 23:00", "07-30 23:00", "08-02 23:00", "08-05 23:00"):
        write_study(tmp_path, {"f.csv": currents(f"2024-{end}", "2024-07-21 19:00", "2024-08-01")})
        command("run", tmp_path)
        lowest, highest = query(
            tmp_path, "SELECT min(current_a_amps), max(current_a_amps) FROM clean_series"
        ).iloc[0]
        assert 60 < lowest < highest < 140, end
    assert value(tmp_path, "SELECT count(*) FROM edits WHERE method = 'rescaled'") == (10 * 24 + 5) * 3
