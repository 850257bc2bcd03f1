import subprocess
import sys

import pytest

from feeder_pipeline_tests.builders import SHARED, needs_shared
from feeder_pipeline_tests.studies import command, query, relay_rows, value, write_study


def launch(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "feeder_pipeline", *map(str, arguments)], capture_output=True, text=True
    )


@pytest.mark.parametrize(
    ("settings", "arguments", "expected"),
    [
        ('timzone = "UTC"', [], "Did you mean 'timezone'?"),
        ("start = 2030-01-01", [], "start and end leave no readings"),
        ("", ["--feeder", "a"], "Did you mean 'A'?"),
    ],
)
def test_a_mistake_gets_one_line_and_exit_code_2(study, settings, arguments, expected):
    done = launch("run", write_study(study, {}, study_toml=settings), *arguments)
    lines = [line for line in done.stderr.splitlines() if not line.startswith("...")]
    assert done.returncode == 2
    assert len(lines) == 1
    assert expected in lines[0]


def test_a_new_study_runs_once_it_has_a_file_and_init_overwrites_nothing(tmp_path):
    command("init", tmp_path)
    write_study(
        tmp_path, {"a.csv": relay_rows("A", end="2024-01-02")[["feeder_id", "timestamp", "current_a_amps"]]}
    )
    summary = command("run", tmp_path)
    assert "25 rows in 1 file" in summary
    assert "emitted no result" not in summary
    write_study(tmp_path, {}, study_toml="# mine")
    command("init", tmp_path)
    assert (tmp_path / "study.toml").read_text(encoding="utf-8") == "# mine"


def test_the_full_benchmark_is_stored_beside_the_light_one(tmp_path):
    rows = relay_rows("A", end="2024-01-28 23:00")[["feeder_id", "timestamp", "current_a_amps"]]
    assert "MAPE (%)" in command("benchmark", write_study(tmp_path, {"a.csv": rows}), "--repeats", 1)
    levels = query(
        tmp_path, "SELECT plan, count(DISTINCT loss_percent) FROM benchmark_results GROUP BY 1 ORDER BY 1"
    )
    assert levels.to_numpy().tolist() == [["full", 23], ["light", 1]]
    assert (tmp_path / "output" / "plots" / "benchmark_by_loss_level.png").exists()


@pytest.mark.slow
def test_a_simulated_study_runs(tmp_path):
    command("simulate", tmp_path / "s", "--feeders", 2, "--months", 1)
    command("run", tmp_path / "s")
    assert value(tmp_path / "s", "SELECT count(*) - count(active_power_kw) FROM power_series") == 0


@needs_shared
@pytest.mark.slow
def test_a_real_study_runs(tmp_path):
    command("run", SHARED / "studies" / "ufcg", "--output", tmp_path / "output")
    assert value(tmp_path, "SELECT count(power_factor_c) FROM clean_series") == 8 * 8784
    assert value(tmp_path, "SELECT min(active_power_kw) FROM power_series WHERE feeder_id = 'MedLAT'") < 0
