"""Each asset check, failing on damaged tables and naming the feeder and month."""

import shutil

import dagster as dg
import pytest

from feeder_pipeline.defs.io_manager import DuckDBIOManager
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.defs.update import ASSETS, CHECKS
from feeder_pipeline_tests.studies import command, query, relay_rows, write_study


def where(feeder, start, end=None):
    number = f"(SELECT feeder_no FROM internal.feeders WHERE feeder_id = '{feeder}')"
    return f"WHERE feeder_no = {number} AND timestamp BETWEEN '{start}' AND '{end or start}'"


def update(change, *place, table="clean_series"):
    return f"UPDATE internal.{table} SET {change} {where(*place)}"


DAMAGE = {
    "voltage_band": (update("voltage_a_kv = 16", "A", "2024-01-03"), "A", "2024-01"),
    "current_within_ampacity": (update("current_b_amps = 401", "B", "2024-03-09"), "B", "2024-03"),
    "power_factor_range": (update("power_factor_c = -1.2", "C", "2024-02-03"), "C", "2024-02"),
    "regular_grid": (
        f"INSERT INTO internal.clean_series FROM internal.clean_series {where('A', '2024-02-07')}",
        "A",
        "2024-02",
    ),
    "zero_before_commissioning": (update("current_a_amps = 5", "C", "2024-01-02"), "C", "2024-01"),
    "accepted_readings_unchanged": (update("current_a_amps = 99.99", "A", "2024-03-20"), "A", "2024-03"),
    "completeness": (update("current_a_amps = NULL", "B", "2024-02-15"), "B", "2024-02"),
    "phase_unbalance": (update("current_c_amps = 1", "C", "2024-03-01", "2024-03-31"), "C", "2024-03"),
    "active_within_apparent": (
        update("apparent_power_kva = 1", "B", "2024-01-05", table="power_series"),
        "B",
        "2024-01",
    ),
    "parts_add_up": (update("wind_kw = -1", "A", "2024-02-05", table="power_series"), "A", "2024-02"),
    "export_explained": ("UPDATE internal.generation_models SET unexplained_export_percent = 9", "B", "any"),
    "expected_error": ("UPDATE internal.fill_models SET error_percent = 40", "B", "any"),
    "fill_better_than_naive": (
        "UPDATE internal.benchmark_results SET rmse = 1e6 WHERE method != 'naive'",
        "A",
        "2024-0",
    ),
}


def evaluate_checks(folder):
    result = dg.materialize(
        [*ASSETS, *CHECKS],
        selection=dg.AssetSelection.all_asset_checks(),
        resources={"io_manager": DuckDBIOManager(location=StudyLocation.of(folder))},
        raise_on_error=False,
    )
    return {evaluation.check_name: evaluation for evaluation in result.get_asset_check_evaluations()}


def offenders(evaluation):
    return [
        (record.data["feeder_id"], record.data["month"])
        for record in evaluation.metadata["offenders"].records
    ]


@pytest.fixture(scope="module")
def damaged(finished, tmp_path_factory):
    folder = shutil.copytree(finished, tmp_path_factory.mktemp("damaged") / "study")
    for statement, _, _ in DAMAGE.values():
        query(folder, statement, read_only=False)
    return folder, evaluate_checks(folder)


@pytest.mark.parametrize("name", DAMAGE)
def test_a_check_fails_and_names_the_feeder_and_month(damaged, name):
    evaluation, (_, feeder, month) = damaged[1][name], DAMAGE[name]
    assert not evaluation.passed
    assert any(found == feeder and months.startswith(month) for found, months in offenders(evaluation))


def test_on_sound_tables_only_the_estimated_month_is_warned_of(study):
    evaluations = evaluate_checks(study)
    assert evaluations.keys() >= DAMAGE.keys()
    assert [name for name, evaluation in evaluations.items() if not evaluation.passed] == ["estimated_share"]
    assert offenders(evaluations["estimated_share"]) == [("B", "2024-02")]
    assert evaluations["estimated_share"].severity is dg.AssetCheckSeverity.WARN


@pytest.mark.slow
def test_a_broken_promise_fails_the_command_until_it_is_recomputed(damaged):
    assert "Check voltage_band failed: A in 2024-01" in command("run", damaged[0], exit_code=1)
    command("run", damaged[0], "--full")


def test_without_ratings_the_limits_show_as_not_checked(tmp_path):
    command("run", write_study(tmp_path, {"a.csv": relay_rows("A", end="2024-01-05")}))
    evaluations = evaluate_checks(tmp_path)
    for name in ("voltage_band", "current_within_ampacity", "zero_before_commissioning"):
        assert not evaluations[name].passed
        assert evaluations[name].description.startswith("Not checked")
        assert evaluations[name].severity is dg.AssetCheckSeverity.WARN
