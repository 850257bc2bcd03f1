"""What a study's output folder holds, in forms that can be compared."""

import duckdb

from feeder_pipeline.defs.instance import open_instance, unfinished_runs
from feeder_pipeline.defs.partitions import partition_key
from feeder_pipeline.defs.update import ASSETS
from feeder_pipeline.pipeline.graph import STAGES
from feeder_pipeline.store.series_tables import EDITS
from feeder_pipeline.store.table import Grain
from feeder_pipeline_tests.studies import writers

_MONTH_OF = {Grain.SAMPLES: "strftime(timestamp, '%Y-%m')", Grain.FEEDER: "''"}


def _connect(study):
    connection = duckdb.connect(study / "output" / "feeders.duckdb", read_only=True)
    connection.execute("SET TimeZone = 'UTC'")
    return connection


def tables(study):
    """The size and a digest of everything that users can query, but for timings and the numbers of files."""
    columns, digests = "COLUMNS(lambda name: name NOT IN ('cpu_seconds', 'file_no'))", {}
    with _connect(study) as database:
        for (name,) in database.execute("SELECT view_name FROM duckdb_views() WHERE NOT internal").fetchall():
            rows = "metric != 'cpu_seconds'" if name == "benchmark_summary" else "true"
            sql = f"SELECT count(*), sum(hash(t)) FROM (SELECT {columns} FROM {name} WHERE {rows}) t"
            digests[name] = database.execute(sql).fetchall()
    return digests


def files(study, folder):
    root = study / "output" / folder
    paths = (path for path in root.rglob("*") if path.is_file() and path.name != ".manifest.json")
    return {path.relative_to(root).as_posix(): hash(path.read_bytes()) for path in paths}


def everything(study):
    return tables(study) | files(study, "report") | files(study, "plots")


def partitions(study):
    """By table, feeder and month: the run that the ledger says wrote it, and a digest of the rows."""
    if not (study / "output" / "feeders.duckdb").exists():
        return {}
    found = {}
    with _connect(study) as database:
        if not database.execute("FROM duckdb_tables()").fetchall():
            return {}
        for asset, table in [
            *((name, stage.table) for name, stage in STAGES.items()),
            ("clean_series", EDITS),
        ]:
            if month := _MONTH_OF.get(table.grain):
                lines = database.execute(
                    f"""SELECT feeder_no, month, written_by, digest
                        FROM (FROM internal.partitions WHERE asset = ?) FULL JOIN (
                            SELECT feeder_no, {month} AS month, sum(hash(t)) AS digest
                            FROM internal.{table.name} t GROUP BY ALL
                        ) USING (feeder_no, month)""",
                    [asset],
                ).fetchall()
                found |= {(table.name, *line[:2]): line[2:] for line in lines}
    return found


def assert_history_is_complete(study):
    with open_instance(study / "output") as instance:
        assert not unfinished_runs(instance, launched=True)
        for asset in ASSETS:
            assert instance.get_latest_materialization_event(asset.key), asset.key
            if asset.partitions_def:
                stored = {partition_key(*key) for key in writers(study, asset.key.path[-1])}
                assert instance.get_materialized_partitions(asset.key) >= stored, asset.key
