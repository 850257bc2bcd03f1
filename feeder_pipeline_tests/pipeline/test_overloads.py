"""Current past the rating of 400 A: what is kept, and what is a fault."""

import numpy as np
import pandas as pd
import pytest

from feeder_pipeline import clean
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline_tests.studies import command, value, write_study

CURRENTS = list(Quantity.CURRENT.channels)
RATED = pd.DataFrame({"feeder_id": ["A"], "nominal_voltage_kv": [11], "ampacity_amps": [400]})
EVENING = pd.Timestamp("2024-01-24 18:00", tz="UTC")


def evenings(peak, step="1h", name="A"):
    """Five weeks of load that reaches `peak` at 18:00 each day, and half of it at night."""
    times = pd.date_range("2024-01-01", "2024-02-05", freq=step, inclusive="left", tz="UTC", name="timestamp")
    hours = (times.hour + times.minute / 60).to_numpy()
    load = peak * (0.5 + 0.5 * np.exp(-(((hours - 18) / 3) ** 2)))
    noise = np.random.default_rng(peak).uniform(0.99, 1, (len(times), 3))
    return pd.DataFrame((load[:, None] * noise).round(1), times, CURRENTS).assign(feeder_id=name)


def loading(result):
    return result.planning_summary.query("level == 'feeder' and period == 'all'")["loading_percent"].item()


def overloads(result):
    return result.detected_events.query("kind == 'physical_limit' and not rejected")


@pytest.mark.parametrize("step", ["5min", "1h"])
def test_one_reading_of_760_amps_is_a_spike(step):
    rows = evenings(385, step)
    rows.loc[EVENING, CURRENTS] = 760
    result = clean(rows, feeders=RATED)
    assert loading(result) == pytest.approx(96, abs=1)
    assert overloads(result).empty


def test_460_amps_every_evening_are_kept_and_flagged():
    rows = evenings(460, "15min")
    result = clean(rows, feeders=RATED)
    assert result.edits.empty
    assert loading(result) == pytest.approx(115, abs=0.2)
    assert len(overloads(result)) == 35
    assert not result.detected_events["needs_review"].any()


def test_the_paper_rejects_them():
    result = clean(evenings(460, "15min"), feeders=RATED, settings={"detect": {"preset": "paper"}})
    assert result.clean_series[CURRENTS].max(axis=None) <= 400
    assert set(result.edits.query("measured > 400")["reason"]) == {"physical_limit"}


def test_one_hour_at_480_amps_on_the_hottest_evening_is_kept():
    rows = evenings(370)
    rows.loc["2024-01-24", CURRENTS] *= 1.05
    rows.loc[EVENING, CURRENTS] = 480
    result = clean(rows, feeders=RATED)
    assert loading(result) == 120
    assert overloads(result)[["start_time", "size"]].to_numpy().tolist() == [[EVENING, 80]]


@pytest.mark.parametrize(
    ("start", "end", "channels", "amps"),
    [
        ("03:00", "03:00", CURRENTS, 480),
        ("03:00", "06:00", CURRENTS[:1], 480),
        ("18:00", "19:00", CURRENTS, 900),
    ],
    ids=["an hour at night", "one phase alone", "past twice the rating"],
)
def test_what_no_load_does_is_rejected(start, end, channels, amps):
    rows = evenings(370)
    rows.loc[f"2024-01-24 {start}" : f"2024-01-24 {end}", channels] = amps
    result = clean(rows, feeders=RATED)
    assert result.clean_series[CURRENTS].max(axis=None) < 380
    assert set(result.edits.query("measured == @amps")["reason"]) == {"physical_limit"}


def test_a_gap_over_an_overload_is_filled_past_the_rating():
    rows = evenings(460)
    rows.loc["2024-01-24 15:00":"2024-01-24 21:00", CURRENTS] = np.nan
    edits = clean(rows, feeders=RATED).edits.query("timestamp == @EVENING")
    assert edits["value"].tolist() == pytest.approx([458] * 3, abs=8)
    assert (edits["high"] > edits["value"]).all()


def test_a_run_warns_of_an_overload_finishes_and_exports_it(tmp_path):
    rows = evenings(460)
    study = write_study(tmp_path, {"a.csv": rows.reset_index()}, feeders_csv=RATED.to_csv(index=False))
    assert "Check current_within_ampacity failed: A in 2024-01" in command("run", study)
    assert value(study, "SELECT max(current_a_amps) FROM clean_series") == rows["current_a_amps"].max()
    command("export", study, "--format", "csv")
    exported = study / "output" / "exports" / "clean_series.csv"
    assert pd.read_csv(exported)["current_a_amps"].max() == rows["current_a_amps"].max()
