"""The definitions, the sensor and the schedule, without a server."""

from dataclasses import dataclass
from pathlib import Path

import dagster as dg
import pytest

from feeder_pipeline.definitions import build_definitions, defs
from feeder_pipeline.defs.instance import open_instance
from feeder_pipeline.defs.partitions import FEEDERS, MONTHS
from feeder_pipeline.defs.resources import OUTPUT_VARIABLE, STUDY_VARIABLE, StudyLocation
from feeder_pipeline_tests.builders import REPOSITORY
from feeder_pipeline_tests.studies import relay_rows, value, write_study

ONE_DAY = relay_rows("A", end="2024-01-01 23:00")


def definitions_of(folder):
    return build_definitions(StudyLocation.of(folder))


@dataclass
class Watcher:
    folder: Path
    cursor: str | None = None

    def runs_in_ticks(self, count):
        """How many runs each of the sensor's next ticks asks for."""
        definitions, runs = definitions_of(self.folder), []
        for _ in range(count):
            resources = {"location": StudyLocation.of(self.folder)}
            with dg.build_sensor_context(cursor=self.cursor, resources=resources) as context:
                tick = definitions.resolve_sensor_def("changed_files").evaluate_tick(context)
            self.cursor = tick.cursor
            runs.append(len(tick.run_requests))
        return runs


@pytest.fixture
def watcher(tmp_path):
    return Watcher(write_study(tmp_path, {"a.csv": ONE_DAY}, feeders_csv="feeder_id\nA\n"))


def test_the_definitions_load_in_the_checkout(monkeypatch):
    monkeypatch.chdir(REPOSITORY)
    monkeypatch.delenv(STUDY_VARIABLE, raising=False)
    monkeypatch.delenv(OUTPUT_VARIABLE, raising=False)
    definitions = defs()
    dg.Definitions.validate_loadable(definitions)
    specs = definitions.resolve_all_asset_specs()
    assert {"raw_relays", "clean_series"} <= {spec.key.to_user_string() for spec in specs}
    assert [spec.key for spec in specs if not spec.description or spec.group_name == "default"] == []


def test_the_sensor_fires_once_after_the_files_have_come_to_rest(watcher):
    assert watcher.runs_in_ticks(4) == [0, 1, 0, 0]


def test_the_sensor_waits_while_a_file_grows(watcher):
    for rows in (5, 10, 15):
        write_study(watcher.folder, {"a.csv": ONE_DAY[:rows]})
        assert watcher.runs_in_ticks(1) == [0]
    assert watcher.runs_in_ticks(2) == [1, 0]


@pytest.mark.parametrize(
    ("files", "texts"),
    [
        pytest.param({"b.csv": ONE_DAY.assign(feeder_id="B")}, {}, id="a new feeder's file"),
        pytest.param({}, {"feeders_csv": "feeder_id,ampacity_amps\nA,400\n"}, id="a changed side table"),
        pytest.param({}, {"transfers_tsv": "from_feeder\tto_feeder"}, id="a side table as text"),
        pytest.param({}, {"Overrides_XLSX": "PK"}, id="a side table as a workbook"),
        pytest.param({}, {"temperature_csv_gz": "?"}, id="a compressed side table"),
        pytest.param({}, {"study_toml": 'step = "1h"'}, id="new settings"),
    ],
)
def test_the_sensor_notices(watcher, files, texts):
    watcher.runs_in_ticks(2)
    write_study(watcher.folder, files, **texts)
    assert watcher.runs_in_ticks(3) == [0, 1, 0]


def test_the_sensor_ignores_results_and_the_files_that_editors_leave(watcher):
    watcher.runs_in_ticks(2)
    (watcher.folder / "output").mkdir()
    for name in ("output/feeders.duckdb", "~$feeders.csv", ".DS_Store"):
        (watcher.folder / name).touch()
    assert watcher.runs_in_ticks(2) == [0, 0]


def test_the_sensor_leaves_a_study_without_relay_files_alone(tmp_path):
    assert Watcher(write_study(tmp_path, {})).runs_in_ticks(3) == [0, 0, 0]


def test_the_settings_time_the_schedule_and_stop_the_sensor(tmp_path):
    settings = 'timezone = "America/Sao_Paulo"\ndaily_run_at = 04:30:00\nwatch_files = false'
    definitions = definitions_of(write_study(tmp_path, {}, study_toml=settings))
    schedule = definitions.resolve_schedule_def("daily_update")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("30 4 * * *", "America/Sao_Paulo")
    assert definitions.resolve_sensor_def("changed_files").default_status is dg.DefaultSensorStatus.STOPPED


def test_the_scheduled_job_takes_in_new_readings_and_revisits_a_gap_that_has_closed(tmp_path):
    files = {"a.csv": relay_rows("A", end="2024-02-01"), "b.csv": relay_rows("B", end="2024-01-29")}
    definitions = definitions_of(write_study(tmp_path, files))
    job = definitions.resolve_job_def(definitions.resolve_schedule_def("daily_update").job_name)
    in_gap = """SELECT avg(current_a_amps) FROM nssc_fill
                WHERE feeder_id = 'B' AND timestamp::DATE = '2024-01-31'"""
    with open_instance(tmp_path / "output") as instance:
        assert job.execute_in_process(instance=instance).success
        assert value(tmp_path, in_gap) == pytest.approx(100, rel=0.05)

        # B comes back in February at twice the load, and C is new.
        news = {f"new_{name}.csv": relay_rows(name, "2024-02-02", "2024-02-12", level=200) for name in "BC"}
        write_study(tmp_path, news)
        assert job.execute_in_process(instance=instance).success
        assert instance.get_dynamic_partitions(FEEDERS) == ["A", "B", "C"]
        assert instance.get_dynamic_partitions(MONTHS) == ["2024-01", "2024-02"]
    assert 120 < value(tmp_path, in_gap) < 200
    assert value(tmp_path, "SELECT count(*) FROM raw_relays WHERE feeder_id = 'C'") == 10 * 24 + 1
