"""How a run is cut, and what a later run redoes."""

import shutil

import pandas as pd
import pytest

from feeder_pipeline.defs.instance import open_instance
from feeder_pipeline.defs.partitions import RANGE_END, RANGE_START
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.defs.update import Updater
from feeder_pipeline_tests.studies import (
    assert_same_tables,
    command,
    query,
    relay_rows,
    rewritten,
    value,
    without,
    write_study,
    writers,
)


@pytest.mark.slow
def test_month_by_month_and_feeder_by_feeder_equals_all_at_once(finished, fresh):
    command("run", fresh, "--month", "2024-02", "--feeder", "B")
    assert list(writers(fresh, "clean_series")) == [("B", "2024-02")]
    assert value(fresh, "SELECT count(*) FROM nssc_fill") == 29 * 24
    command("run", fresh, "--month", "2024-03", "--month", "2024-01")
    command("run", fresh)
    assert_same_tables(fresh, finished)


def test_the_order_of_rows_and_files_does_not_matter(finished, fresh):
    rows = pd.concat(pd.read_csv(path) for path in (fresh / "relays").iterdir()).sample(
        frac=1, random_state=0
    )
    shutil.rmtree(fresh / "relays")
    command("run", write_study(fresh, {"1.csv": rows[:4000], "0.csv": rows[3000:]}))
    assert_same_tables(fresh, finished)


def test_a_run_with_nothing_new_does_nothing(study):
    assert "Nothing has changed" in command("run", study)


def test_a_new_day_revisits_only_the_months_near_it(study):
    before = writers(study, "clean_series")
    command("run", write_study(study, {"new.csv": relay_rows("A", "2024-04-01", "2024-04-01 23:00")}))
    assert {month for _, month in rewritten(study, "clean_series", before)} <= {"2024-03", "2024-04"}
    assert value(study, "SELECT count(current_a_amps) FROM clean_series WHERE month(timestamp) = 4") == 3 * 24


@pytest.mark.slow
def test_a_gap_that_closes_is_revisited_from_its_start(tmp_path):
    files = {"a.csv": relay_rows("A", end="2024-05-31"), "b.csv": relay_rows("B", end="2024-02-20")}
    command("run", write_study(tmp_path, files))
    before, march = (
        writers(tmp_path, "nssc_fill"),
        "SELECT avg(current_a_amps) FROM nssc_fill WHERE feeder_id = 'B' AND month(timestamp) = 3",
    )
    assert value(tmp_path, march) < 105
    command("run", write_study(tmp_path, {"b2.csv": relay_rows("B", "2024-05-10", "2024-05-31", level=200)}))
    months = [month for feeder, month in rewritten(tmp_path, "nssc_fill", before) if feeder == "B"]
    assert months == ["2024-02", "2024-03", "2024-04", "2024-05"]
    assert value(tmp_path, march) > 120


def test_a_changed_setting_redoes_only_the_stages_that_use_it(study):
    before = {asset: writers(study, asset) for asset in ("outlier_masked_series", "nssc_fill")}
    command("run", write_study(study, {}, study_toml='[feeders.A.fill.nssc]\ninterpolate_up_to = "2d"'))
    assert rewritten(study, "outlier_masked_series", before["outlier_masked_series"]) == []
    assert ("A", "2024-01") in rewritten(study, "nssc_fill", before["nssc_fill"])
    assert (
        value(study, "SELECT count(*) - count(current_a_amps) FROM phase_ratio_fill WHERE feeder_id = 'A'")
        == 0
    )


@pytest.mark.slow
def test_no_stale_rows_survive_a_removed_feeder_a_shorter_period_or_a_new_step(study, fresh):
    for folder in (study, fresh):
        (folder / "relays" / "b.csv").unlink()
        write_study(
            folder,
            {"a.csv": without(relay_rows("A"), "2024-01-05", "2024-01-06")},
            study_toml="end = 2024-02-10",
        )
    command("run", study)
    assert query(study, "SELECT DISTINCT feeder_id FROM missing_shares ORDER BY 1")["feeder_id"].tolist() == [
        "A",
        "C",
    ]
    assert value(study, "SELECT count(*) FROM clean_series") == 2 * 41 * 24
    for folder in (study, fresh):
        command(
            "run",
            write_study(folder, {}, study_toml='end = 2024-02-10\nstep = "2h"\ntimezone = "Asia/Kolkata"'),
        )
    assert_same_tables(study, fresh)


def test_a_partition_whose_upstream_never_ran_fails_with_advice(fresh):
    location = StudyLocation.of(fresh)
    with open_instance(fresh / "output") as instance:
        updater = Updater(location, instance)
        updater.take_in_files(location.open())
        updater.materialize({"synced_series"}, {RANGE_START: "A|2024-01", RANGE_END: "A|2024-02"})
    assert "needs raw_relays of feeder A in 2024-01" in updater.failures[0]


def test_the_papers_fill_can_be_chosen_for_clean_series(study):
    command("run", write_study(study, {}, study_toml='fill.method = "nssc"'))
    assert value(study, "SELECT count(*) FROM (FROM clean_series EXCEPT FROM nssc_fill)") == 0


def test_power_follows_estimates_that_a_neighbour_changed(study):
    before = writers(study, "power_series")
    (study / "overrides.csv").write_text("feeder_id,start,end,action\nA,2024-02-10,2024-02-12,reject\n")
    command("run", study)
    assert ("B", "2024-02") in rewritten(study, "power_series", before)
