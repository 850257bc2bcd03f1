"""The forecast through Dagster."""

import subprocess
import sys

import dagster as dg
import pytest

from feeder_pipeline.definitions import build_definitions
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.defs.selection import BACKFILL
from feeder_pipeline_tests.studies import command, query, relay_rows, value, write_study


def meter(feeder_id, end):
    rows = relay_rows(feeder_id, end=end).rename(columns={"current_a_amps": "active_power_kw"})
    return rows[["feeder_id", "timestamp", "active_power_kw"]]


def job_of(folder):
    return build_definitions(StudyLocation.of(folder)).resolve_job_def("forecast_loads")


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    """The meter of A reads 25% high from 10 March, and "new" has three weeks of readings."""
    a = meter("A", "2024-03-31 23:00")
    a.loc[a["timestamp"] >= "2024-03-10", "active_power_kw"] *= 1.25
    folder = write_study(
        tmp_path_factory.mktemp("forecast"), {"a.csv": a, "b.csv": meter("new", "2024-01-22")}
    )
    return folder, command("forecast", folder)


@pytest.mark.slow
def test_the_summary_gives_the_alarm_its_override_and_what_a_feeder_lacks(checked):
    folder, summary = checked
    [error] = query(folder, "FROM meter_errors").itertuples()
    assert error.factor == pytest.approx(0.8, abs=0.01)
    assert error.override.startswith(f"A,active_power_kw,2024-03-10 00:00,,scale,{error.factor:.4g},")
    assert error.override in summary.splitlines()
    assert "Not forecast: new active_power_kw needs 84 days of readings, and has 21." in summary
    assert (folder / "output" / "plots" / "forecast.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_correction_stays_out_of_clean_series(checked):
    folder, _ = checked
    late = "WHERE feeder_id = 'A' AND timestamp >= '2024-03-10'"
    assert value(folder, f"SELECT avg(corrected) FROM load_forecasts {late}") == pytest.approx(100, abs=1)
    assert value(folder, f"SELECT avg(active_power_kw) FROM clean_series {late}") == pytest.approx(125, abs=1)


@pytest.mark.slow
def test_the_job_repeats_no_training_and_shows_the_plot(checked):
    [event] = job_of(checked[0]).execute_in_process().asset_materializations_for_node("load_forecasts")
    assert event.metadata["computed_in_this_run"].value == 0
    assert "data:image/png" in event.metadata["forecast"].value


def test_a_backfill_does_not_train_and_the_schedule_waits_to_be_asked(tmp_path):
    result = job_of(write_study(tmp_path, {})).execute_in_process(tags={BACKFILL: "all"})
    for name in ("load_forecasts", "meter_errors"):
        assert "not_computed" in result.asset_materializations_for_node(name)[0].metadata
    for automatic, status in (("false", "STOPPED"), ("true", "RUNNING")):
        write_study(tmp_path, {}, study_toml=f"[forecast]\nautomatic = {automatic}")
        schedule = build_definitions(StudyLocation.of(tmp_path)).resolve_schedule_def("weekly_forecast")
        assert schedule.default_status is dg.DefaultScheduleStatus[status]


def test_an_update_imports_no_training():
    code = """
import sys, feeder_pipeline.definitions, feeder_pipeline.commands.run
print([name for name in sys.modules if "methods.forecast" in name or "neural_network" in name])"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
