"""A study's Dagster instance: its event log, its partition keys and its runs."""

import dagster as dg
import pytest

from feeder_pipeline.defs import event_log
from feeder_pipeline.defs.event_log import MAX_OPEN_FILES, PooledEventLog
from feeder_pipeline.defs.instance import fail_abandoned_runs, open_instance
from feeder_pipeline.defs.partitions import partition_key, split_keys


@dg.asset
def answer():
    return dg.MaterializeResult(metadata={"value": 42})


def materialize(instance):
    return dg.materialize_to_memory([answer], instance=instance).run_id


def test_the_event_log_returns_the_events_of_more_runs_than_it_keeps_open(tmp_path):
    with open_instance(tmp_path) as instance:
        log = instance.event_log_storage
        assert isinstance(log, PooledEventLog)
        runs = [materialize(instance) for _ in range(MAX_OPEN_FILES + 1)]
        # None would be open if Dagster no longer called the overridden method.
        assert len(log._engines) == MAX_OPEN_FILES
    with open_instance(tmp_path) as instance:
        records = instance.fetch_materializations(answer.key, limit=99, ascending=True).records
        assert [record.run_id for record in records] == runs
        assert records[0].asset_materialization.metadata["value"].value == 42
        assert len(instance.all_logs(runs[0], of_type=dg.DagsterEventType.RUN_SUCCESS)) == 1


def test_the_event_log_works_after_a_wipe(tmp_path):
    with open_instance(tmp_path) as instance:
        materialize(instance)
        instance.event_log_storage.wipe()
        run = materialize(instance)
        assert [each.run_id for each in instance.fetch_materializations(answer.key, limit=9).records] == [run]


def test_a_run_whose_process_died_stops_holding_the_queue(tmp_path):
    with open_instance(tmp_path) as instance:
        finished = materialize(instance)
        killed = instance.add_run(dg.DagsterRun("killed", status=dg.DagsterRunStatus.STARTED)).run_id
        fail_abandoned_runs(instance)
        assert instance.get_run_by_id(killed).is_failure
        assert instance.get_run_by_id(finished).is_success


@pytest.mark.parametrize("name", ["A|B", "A%7CB", "a,b", "[1]", "1...9", "../x", "São João", "007"])
def test_a_feeder_name_survives_its_partition_key(name):
    assert split_keys([partition_key(name, "2024-01")]) == ({name}, {"2024-01"})


def test_the_stock_event_log_takes_over_where_the_faster_one_does_not_fit(tmp_path, monkeypatch):
    with open_instance(tmp_path) as instance:
        run = materialize(instance)
    monkeypatch.setitem(event_log._PRIVATE_METHODS, "_renamed_by_dagster", [])
    for opened in (
        lambda: dg.DagsterInstance.from_config(str(tmp_path / "dagster")),
        lambda: open_instance(tmp_path),
    ):
        with opened() as instance:
            assert not isinstance(instance.event_log_storage, PooledEventLog)
            assert instance.get_latest_materialization_event(answer.key).run_id == run
