"""Databases of other formats, and damaged files."""

import shutil

import duckdb
import pytest

from feeder_pipeline.errors import StoreError
from feeder_pipeline.store import schema
from feeder_pipeline_tests.faults.outcomes import assert_history_is_complete, everything, partitions, tables
from feeder_pipeline_tests.studies import command, query, value

pytestmark = pytest.mark.slow


def database_files(study):
    return {path.name: path.read_bytes() for path in (study / "output").glob("feeders.duckdb*")}


@pytest.mark.parametrize("crashed", [False, True], ids=["closed", "left with its log"])
def test_a_newer_format_is_refused_untouched(start, study, crashed):
    with duckdb.connect(study / "output" / "feeders.duckdb") as database:
        database.execute("UPDATE format_version SET version = version + 1")
        if crashed:
            database.execute("PRAGMA disable_checkpoint_on_shutdown")
    before = database_files(study)
    assert len(before) == 1 + crashed
    [line] = start("run", study).finish(2).splitlines()
    assert "Upgrade feeder-pipeline" in line
    assert database_files(study) == before


def test_a_migration_that_fails_halfway_changes_nothing_and_a_sound_one_keeps_the_results(
    study, undisturbed, monkeypatch
):
    def add_notes(connection):
        connection.execute("ALTER TABLE internal.facts RENAME TO older_facts")
        connection.execute("CREATE TABLE internal.facts AS FROM internal.older_facts")
        connection.execute("DROP TABLE internal.older_facts")
        connection.execute("CREATE TABLE internal.notes AS SELECT 'migrated' AS note")

    def fail(connection):
        connection.execute("DELETE FROM internal.clean_series")
        connection.execute("SELECT no_such_column FROM internal.feeders")

    old = schema.FORMAT_VERSION
    monkeypatch.setattr(schema, "FORMAT_VERSION", old + 2)
    monkeypatch.setattr(schema, "MIGRATIONS", {old: add_notes, old + 1: fail})
    with pytest.raises(StoreError, match=f"format {old} could not be migrated.*It is unchanged"):
        command("run", study)
    assert value(study, "FROM format_version") == old
    assert query(study, "FROM duckdb_tables() WHERE table_name = 'notes'").empty
    assert tables(study) == tables(undisturbed)

    schema.MIGRATIONS[old + 1] = lambda connection: None
    assert "Nothing has changed" in command("run", study)
    assert query(study, "FROM format_version, internal.notes").to_numpy().tolist() == [[old + 2, "migrated"]]
    assert tables(study) == tables(undisturbed)


def test_a_damaged_database_is_named_and_left(start, study):
    path = study / "output" / "feeders.duckdb"
    path.write_bytes(b"not a database" * 1000)
    [line] = start("run", study).finish(2).splitlines()
    assert "Move it away" in line
    assert path.read_bytes() == b"not a database" * 1000


def test_a_damaged_history_can_be_deleted_and_is_recorded_again_without_computing(start, study, undisturbed):
    history = study / "output" / "dagster" / "history"
    for path in (history / "runs" / "index.db", history / "runs.db"):
        path.write_bytes(b"not a database" * 1000)
        [line] = start("run", study).finish(2).splitlines()
        assert "delete that folder" in line
    shutil.rmtree(history.parent)
    command("run", study)
    assert partitions(study) == partitions(undisturbed)
    assert everything(study) == everything(undisturbed)
    assert_history_is_complete(study)
