"""Feeders that begin, end or change their id during the study."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from feeder_pipeline import clean
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline_tests.studies import command, query, relay_rows, value, write_study

CURRENTS = list(Quantity.CURRENT.channels)
END = "2024-04-30 23:00"
LINE_TO_LINE = {"voltage_basis": "line_to_line"}
LIFE = "kind in ('not_commissioned', 'retired')"


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def cleaned(*feeders, **side_tables):
    """With a steady feeder beside them, which sets the period: January to April."""
    rows = pd.concat([relay_rows("Steady", end=END, level=50), *feeders])
    return clean(rows, settings=LINE_TO_LINE, **{name: table(text) for name, text in side_tables.items()})


def lives(result):
    events = result.detected_events.query(LIFE).fillna({"other_feeder": ""})
    return {
        (e.feeder_id, e.kind): (f"{e.start_time:%m-%d}", f"{e.end_time:%m-%d}", e.other_feeder)
        for e in events.itertuples()
    }


def test_a_retired_feeder_is_zero_and_its_readings_are_in_edits(tmp_path):
    rows = relay_rows("A", end="2024-02-10 23:00")
    texts = {
        "feeders_csv": "feeder_id,nominal_voltage_kv,retired\nA,13.8,2024-02-01\nGone,13.8,2020-01-01\n",
        "overrides_csv": "feeder_id,start,end,action,factor\nA,2024-02-05,,scale,2\n",
    }
    files = {"a.csv": rows, "gone.csv": rows.assign(feeder_id="Gone")}
    summary = command("run", write_study(tmp_path, files, **texts))
    assert "Gone: out of service for the whole study" in summary
    assert "failed" not in summary
    edits = query(
        tmp_path,
        "SELECT reason, method, count(measured), max(value) FROM edits WHERE feeder_id = 'A' GROUP BY ALL",
    )
    assert edits.to_numpy().tolist() == [["retired", "zero", 10 * 24 * 9, 0]]
    assert value(tmp_path, "SELECT count(*) FROM detected_events") == 0


def test_a_first_reading_69_days_in_suggests_commissioned():
    late = relay_rows("A", "2024-03-10", END)
    result = cleaned(late)
    assert lives(result) == {("A", "not_commissioned"): ("01-01", "03-10", "")}
    [event] = result.detected_events.query(LIFE).itertuples()
    assert (event.size, event.rejected, event.needs_review) == (69, False, True)
    cell = re.search(r"commissioned = (\S+) in feeders.csv", event.evidence)[1]
    settled = cleaned(late, feeders=f"feeder_id,commissioned\nA,{cell}")
    assert lives(settled) == {}
    assert set(settled.edits["reason"]) == {"not_commissioned"}
    header = "feeder_id,channel,start,end,action,factor,note\n"
    assert lives(cleaned(late, overrides=header + event.override_line)) == {}


def test_weeks_of_zeros_are_no_load_and_no_line_would_accept_them():
    rows = relay_rows("A", end=END)
    rows.loc[rows["timestamp"] >= "2024-04-01", CURRENTS] = 0
    result = cleaned(rows)
    assert lives(result) == {("A", "retired"): ("04-01", "05-01", "")}
    assert result.detected_events.query(LIFE)["override_line"].isna().all()


def test_a_short_silence_or_a_transfer_in_force_is_no_retirement():
    transfers = "from_feeder,to_feeder,start,end\nB,,2024-04-01,"
    feeders = relay_rows("A", end="2024-04-20"), relay_rows("B", end=END, level=70)
    assert lives(cleaned(*feeders, transfers=transfers)) == {}


@pytest.mark.parametrize("old_end", ["2024-02-29 23:00", "2024-03-03"], ids=["at once", "overlap"])
def test_feeders_that_end_as_others_begin_are_paired_by_size(old_end):
    olds = [relay_rows(f"Old{level}", end=old_end, level=level) for level in (100, 200)]
    news = [relay_rows(f"New{level}", "2024-03-01", END, level) for level in (102, 198, 100)]
    places = "feeder_id,substation\nOld100,S\nOld200,S\nNew102,S\nNew198,S\nNew100,Elsewhere"
    result = cleaned(*olds, *news, feeders=places)
    assert lives(result) == {
        ("Old100", "retired"): ("03-01", "05-01", "New102"),
        ("Old200", "retired"): ("03-01", "05-01", "New198"),
        ("New102", "not_commissioned"): ("01-01", "03-01", "Old100"),
        ("New198", "not_commissioned"): ("01-01", "03-01", "Old200"),
        ("New100", "not_commissioned"): ("01-01", "03-01", ""),
    }
    evidence = result.detected_events.query(LIFE).set_index("feeder_id")["evidence"]
    assert "retired = 2024-03-01, and for New102 replaces = Old100" in evidence["Old100"]


@pytest.mark.parametrize(
    ("old_end", "new_start", "handover"),
    [
        (END, "2024-03-01", "03-01"),
        ("2024-04-27", "2024-04-26", "04-26"),
        ("2024-02-29 23:00", "2024-01-01", "03-01"),
    ],
    ids=["the old id goes on", "days before the end", "the new id has the history"],
)
def test_replaces_without_a_date_counts_the_load_once(old_end, new_start, handover):
    pair = relay_rows("Old", end=old_end), relay_rows("New", new_start, END)
    assert lives(cleaned(*pair, feeders="feeder_id,replaces\nNew,Old")) == {
        ("Old", "retired"): (handover, "05-01", "New"),
        ("New", "not_commissioned"): ("01-01", handover, "Old"),
    }


def test_ties_can_be_lists_and_unknown_ids_are_named():
    feeders = pd.DataFrame({"feeder_id": ["North"], "ties": [["South", "Suoth"]]})
    rows = pd.concat(relay_rows(name, end="2024-01-03") for name in ("North", "South"))
    with pytest.warns(UserWarning, match="names 'Suoth', which has no readings. Did you mean 'South'"):
        clean(rows, feeders=feeders, settings=LINE_TO_LINE)


@pytest.mark.slow
def test_daily_updates_begin_keep_and_end_a_retirement(tmp_path):
    def update(start, end):
        rows = {name: relay_rows(name, start, end) for name in ("Silent", "Back", "Lately", "Noise", "Gap")}
        times = rows["Gap"]["timestamp"]
        rows["Silent"] = rows["Silent"][times < "2024-03-01"]
        rows["Back"] = rows["Back"][(times < "2024-06-01") | (times >= "2024-08-02")]
        rows["Lately"] = rows["Lately"][times < "2024-07-19"]
        rows["Gap"] = rows["Gap"][(times < "2024-06-20") | (times >= "2024-07-25")]
        dead = times >= "2024-06-01"
        rows["Noise"].loc[dead, CURRENTS] = np.random.default_rng(0).uniform(0, 0.2, (dead.sum(), 3))
        command("run", write_study(tmp_path, {f"{start}.csv": pd.concat(rows.values())}))
        sql = f"""SELECT feeder_id, strftime(start_time, '%m-%d') || ' to ' || strftime(end_time, '%m-%d')
                  FROM detected_events WHERE {LIFE}"""
        return dict(query(tmp_path, sql).to_numpy().tolist())

    before = update("2024-01-01", "2024-07-31 23:00")
    assert before == {"Silent": "03-01 to 08-01", "Back": "06-01 to 08-01", "Noise": "06-01 to 08-01"}
    after = update("2024-08-01", "2024-08-02 23:00")
    assert value(tmp_path, "SELECT count(*) FROM internal.partitions WHERE fingerprint LIKE '%~'") > 0
    assert after == {"Silent": "03-01 to 08-03", "Lately": "07-19 to 08-03", "Noise": "06-01 to 08-03"}


@pytest.mark.parametrize("replaces", ["", "Old"], ids=["suggested", "declared"])
@pytest.mark.parametrize("old_end", ["2024-03-03", "2024-02-27"], ids=["overlap", "pause"])
def test_a_substation_counts_a_change_of_id_once(old_end, replaces):
    pair = relay_rows("Old", end=old_end), relay_rows("New", "2024-03-01", END)
    feeders = f"feeder_id,substation,replaces\nSteady,S,\nOld,S,\nNew,S,{replaces}"
    whole = cleaned(*pair, feeders=feeders).planning_summary.query("period == 'all'")
    substation = whole.query("level == 'substation'").iloc[0]
    # 150 A on average, with a daily swing of 30%: 195 A at 13.7 kV and 0.94, and 105 A at 13.9 kV and 0.90.
    assert (substation["peak"], substation["minimum"]) == pytest.approx((4350, 2275), rel=0.03)
    assert whole.set_index("feeder_id").loc["New", "peak_time"] >= pd.Timestamp("2024-03-01", tz="UTC")
