"""Other runs and other programs that want the same study."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest
from filelock import FileLock, Timeout

import feeder_pipeline
from feeder_pipeline.commands import run
from feeder_pipeline.definitions import build_definitions
from feeder_pipeline.defs.instance import open_instance
from feeder_pipeline.defs.partitions import RANGE_END, RANGE_START
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.defs.update import Updater
from feeder_pipeline.pipeline.graph import STAGES
from feeder_pipeline.store.database import Database
from feeder_pipeline_tests.dagster_server.server import wait_until
from feeder_pipeline_tests.faults.outcomes import assert_history_is_complete, everything, tables
from feeder_pipeline_tests.studies import write_study

pytestmark = pytest.mark.slow


def backfill_instead():
    """As the daemon does it: a run for each wave of assets, which takes the study's lock only while it lasts."""

    def backfill(study, *_, **__):
        with open_instance(study / "output") as instance:
            updater = Updater(StudyLocation.of(study), instance)
            first_wave = {"raw_relays", "synced_series"}
            for wave in (
                first_wave,
                {name for name, stage in STAGES.items() if not stage.on_request} - first_wave,
            ):
                updater.materialize(wave, {RANGE_START: "North|2024-01", RANGE_END: "South|2024-02"})
                print("a wave is done", flush=True)
        return len(updater.failures)

    run.run_study = backfill


def test_two_first_runs_at_once(start, fresh, undisturbed):
    outputs = [child.finish() for child in [start("run", fresh), start("run", fresh)]]
    [waited] = [output for output in outputs if "Nothing has changed" in output]
    assert "Waiting for another run" in waited
    assert everything(fresh) == everything(undisturbed)
    assert_history_is_complete(fresh)


def test_the_schedule_during_a_backfill(start, fresh, undisturbed):
    location = StudyLocation.of(fresh)
    with open_instance(fresh / "output") as instance:
        Updater(location, instance).take_in_files(location.open())
        backfill = start("run", fresh, prepare=backfill_instead)
        backfill.wait_for("a wave is done")
        job = build_definitions(location).resolve_job_def("update_study")
        assert job.execute_in_process(instance=instance).success
    backfill.finish()
    assert tables(fresh) == tables(undisturbed)


def test_an_open_notebook_gets_a_wait_and_then_advice(start, study, undisturbed):
    with duckdb.connect(study / "output" / "feeders.duckdb", read_only=True):
        output = start("run", write_study(study, {}, study_toml='wait_for_database = "1s"')).finish(2)
        waiting, error = output.splitlines()
        assert "Waiting for another program" in waiting and "holds it open" in error
        patient = start("run", write_study(study, {}, study_toml='wait_for_database = "1h"'))
        patient.wait_for("Waiting for another program")
    assert "Nothing has changed" in patient.finish()
    assert everything(study) == everything(undisturbed)


def test_reading_in_a_loop_never_blocks_a_run(start, study, undisturbed):
    child = start("run", write_study(study, {}, study_toml='wait_for_database = "0s"'), "--full")
    sizes = []
    with warnings.catch_warnings(action="ignore"):
        while child.process.is_alive():
            sizes.append(len(feeder_pipeline.open_results(study).table("clean_series")))
    assert "Waiting" not in child.finish()
    assert set(sizes) == {2 * 14 * 24}
    assert tables(study) == tables(undisturbed)


def test_a_waiting_writer_goes_before_a_reader_that_comes_straight_back(tmp_path):
    path = tmp_path / "feeders.duckdb"
    Database(path).execute("SELECT 1")
    reader = Database(path, read_only=True)
    with ThreadPoolExecutor(1) as pool:
        with reader.session():
            pool.submit(Database(path).execute, "INSERT INTO internal.feeders VALUES (1, 'A')")
            wait_until(lambda: is_held(path.with_suffix(".gate.lock")), "the writer")
        assert reader.execute("FROM internal.feeders") == [(1, "A")]


def is_held(path):
    try:
        with FileLock(path, timeout=0):
            return False
    except Timeout:
        return True
