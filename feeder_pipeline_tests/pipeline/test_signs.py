"""Lost signs and sign conventions through a run and a daily update, on simulated feeders."""

import numpy as np
import pandas as pd
import pytest

import feeder_pipeline
from feeder_pipeline_tests.studies import command, query, rewritten, value, write_study, writers
from feeder_pipeline_tests.two_way import GRID, SOLAR, load_kw

TRUTH = load_kw() - 3500 * SOLAR
READ = {"Unsigned": np.abs(TRUTH), "Backwards": -load_kw(7), "Plain": load_kw(8), "Farm": -4000 * SOLAR}
IS_NEW = GRID.day >= GRID.day_count - 2


def rows(chosen, names=READ):
    return pd.concat(
        pd.DataFrame({"feeder_id": name, "timestamp": GRID.times, "active_power_kw": READ[name].round(1)})[
            chosen
        ]
        for name in names
    )


@pytest.fixture(scope="module")
def updated(tmp_path_factory):
    """The study after a daily update, and that run's summary."""
    folder = write_study(tmp_path_factory.mktemp("signs"), {"history.csv": rows(~IS_NEW)})
    command("run", folder)
    before = writers(folder, "fill_models")
    summary = command("run", write_study(folder, {"new.csv": rows(IS_NEW)}))
    assert not rewritten(folder, "fill_models", before)
    return folder, " ".join(summary.split())


def test_roles_and_conventions_are_shown(updated):
    folder, summary = updated
    assert query(
        folder, "SELECT feeder_id, role, sign_convention FROM feeder_roles ORDER BY 1"
    ).values.tolist() == [
        ["Backwards", "load", "load negative, in question"],
        ["Farm", "generator", "export negative"],
        ["Plain", "load", "no export"],
        ["Unsigned", "load with solar", "unsigned, restored"],
    ]
    assert "generator: Farm; load with solar: Unsigned" in summary
    assert summary.count("the readings have no sign") == 1


def test_the_direction_reaches_the_new_days_and_the_minimum(updated):
    folder, _ = updated
    power = query(folder, "FROM power_series WHERE feeder_id = 'Unsigned' ORDER BY timestamp")[
        "active_power_kw"
    ]
    exports = IS_NEW & (TRUTH < -500)
    assert exports.any()
    assert power[exports].tolist() == pytest.approx(TRUTH[exports], abs=0.1)
    minimum = value(
        folder, "SELECT minimum FROM planning_summary WHERE feeder_id = 'Unsigned' AND period = 'all'"
    )
    assert minimum == pytest.approx(TRUTH.min(), abs=0.1)


def test_the_band_spans_both_directions_where_that_is_unsure(updated):
    edits = query(updated[0], "FROM edits WHERE reason = 'lost_sign'")
    unsure = edits[edits["low"] < edits["high"]]
    assert set(edits["feeder_id"]) == {"Unsigned"}
    assert 0 < len(unsure) < len(edits) / 2
    assert unsure["high"].tolist() == pytest.approx(unsure["measured"].tolist())
    assert unsure["low"].tolist() == pytest.approx((-unsure["measured"]).tolist())


def test_load_counted_negative_is_asked_once_and_its_peak_is_the_heaviest_load(updated):
    folder, _ = updated
    assert query(folder, "FROM detected_events WHERE needs_review")["feeder_id"].tolist() == ["Backwards"]
    [row] = query(
        folder, "FROM planning_summary WHERE feeder_id = 'Backwards' AND period = 'all'"
    ).itertuples()
    assert row.peak == row.gross_peak == pytest.approx(load_kw(7).max(), abs=0.1)
    assert row.grade >= "C"


def test_an_override_undoes_a_stretch_and_a_setting_undoes_all():
    readings = rows(GRID.day > 170, ["Unsigned"])
    events = feeder_pipeline.clean(readings).detected_events
    event = events[events["effect"].notna() & (events["kind"] == "lost_sign")].iloc[0]
    columns = ["feeder_id", "channel", "start", "end", "action", "factor", "note"]
    overrides = pd.DataFrame([event["override_line"].split(",")], columns=columns)
    power = feeder_pipeline.clean(readings, overrides=overrides).clean_series.set_index("timestamp")[
        "active_power_kw"
    ]
    assert power[event["start_time"] : event["end_time"]].min() >= 0 > power.min()
    unturned = feeder_pipeline.clean(readings, settings={"detect": {"lost_sign": {"enabled": False}}})
    assert unturned.clean_series["active_power_kw"].min() >= 0
