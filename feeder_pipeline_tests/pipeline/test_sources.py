"""Readings from databases: SQLite, and a real PostgreSQL."""

import logging
import socket
from types import SimpleNamespace

import dagster as dg
import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.defs.update import Updater
from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.databases.remote import RemoteTable
from feeder_pipeline.ingest.study_folder import load_settings
from feeder_pipeline.pipeline.intake import Intake
from feeder_pipeline.pipeline.outdated import record_update
from feeder_pipeline.pipeline.versions import folder_version
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline_tests.postgres import HOST, postgres  # noqa: F401
from feeder_pipeline_tests.studies import command, query, relay_rows, value, write_study

SOURCE = '[[sources]]\nname = "scada"\nurl_variable = "SCADA_URL"\n'
TABLE = 'table = "history"\n'
PASSWORD = "s3cret-Word"


def rows(start="2024-01-25", end="2024-02-10 23:00"):
    return relay_rows("A", start, end)[["feeder_id", "timestamp", "current_a_amps"]]


class Site:
    """A study, and the database that it fetches from."""

    def __init__(self, folder, url):
        self.folder, self.engine = folder, sa.create_engine(url, poolclass=sa.NullPool)
        self.set(TABLE)

    def set(self, lines, top=""):
        (self.folder / "study.toml").write_text(top + SOURCE + lines, encoding="utf-8")

    def add(self, table, name="history"):
        table.to_sql(name, self.engine, index=False, if_exists="append", method="multi", chunksize=500)

    def execute(self, statement):
        with self.engine.begin() as connection:
            connection.exec_driver_sql(statement)

    def take_in(self, **options):
        """Returns how many extracts were read."""
        intake = Intake(Workspace(self.folder))
        intake.fetch(**options)
        return intake.run()

    def stored(self, column="current_a_amps"):
        return query(self.folder, "FROM readings ORDER BY timestamp")[column].tolist()

    def problems(self):
        return " ".join(query(self.folder, "FROM relay_files WHERE problem IS NOT NULL")["problem"])


@pytest.fixture
def sqlite(tmp_path, monkeypatch):
    monkeypatch.setenv("SCADA_URL", "sqlite:///history.db")
    return Site(tmp_path, f"sqlite:///{tmp_path / 'history.db'}")


@pytest.fixture
def server(tmp_path, monkeypatch, request):
    pytest.importorskip("psycopg2")
    url = request.getfixturevalue("postgres").create_database(tmp_path.name)
    monkeypatch.setenv("SCADA_URL", url.replace("@", f":{PASSWORD}@"))
    return Site(tmp_path, url)


@pytest.fixture(params=["sqlite", pytest.param("server", marks=pytest.mark.slow)])
def site(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def fetched(monkeypatch):
    """The size of each batch that arrives; `after_batch` is called with their number."""
    seen, batches = SimpleNamespace(sizes=[], after_batch=lambda _: None), RemoteTable.batches

    def watched(*arguments):
        for batch in batches(*arguments):
            seen.sizes.append(batch.num_rows)
            yield batch
            seen.after_batch(len(seen.sizes))

    monkeypatch.setattr(RemoteTable, "batches", watched)
    return seen


def test_only_the_last_days_are_fetched_again_with_their_corrections(site, fetched):
    site.set(TABLE + "batch_rows = 50\n")
    site.add(rows())
    assert site.take_in() == 2
    assert site.stored() == rows()["current_a_amps"].tolist()
    assert max(fetched.sizes) == 50

    fetched.sizes.clear()
    assert site.take_in() == 0
    assert sum(fetched.sizes) == 4 * 24

    site.execute("UPDATE history SET current_a_amps = 77 WHERE timestamp >= '2024-02-06'")
    site.execute("DELETE FROM history WHERE timestamp >= '2024-02-10' OR timestamp < '2024-01-28 12:00'")
    site.add(rows("2024-02-11", "2024-02-11 23:00"))
    assert site.take_in() == 1
    before, new = (
        rows(*span)["current_a_amps"].tolist()
        for span in (("2024-01-25", "2024-02-06 23:00"), ("2024-02-11", "2024-02-11 23:00"))
    )
    assert site.stored() == before + [77] * 72 + new

    # The older correction arrives, and what the historian has purged stays.
    site.take_in(everything=True)
    assert site.stored() == before[:-24] + [77] * 96 + new


def test_a_reading_leads_back_to_its_row(sqlite):
    sqlite.add(rows())
    sqlite.take_in()
    origins = query(sqlite.folder, "FROM readings JOIN relay_files USING (file_no) ORDER BY timestamp")
    last = origins.iloc[-1]
    assert (last["file"], last["line"], last["rows_in_file"]) == ("source:scada/2024-02", 240, 240)
    extract = pd.read_parquet(sqlite.folder / "output/sources/scada/2024-02.parquet")
    assert float(extract["current_a_amps"][239]) == last["current_a_amps"]


def test_odd_names_are_quoted_and_a_query_is_sent_as_written(site):
    site.add(rows().rename(columns={"timestamp": 'Read "at"; 5%'}), "Order; by")
    site.set('table = "Order; by"\n')
    site.take_in()
    assert len(site.stored()) == len(rows())
    site.set(
        "query = '''SELECT * FROM \"Order; by\" WHERE feeder_id NOT LIKE ':x%' -- all'''\nsince = 2024-02-01"
    )
    site.take_in()
    assert (len(site.stored()), site.problems()) == (240, "")


@pytest.mark.parametrize(
    "write",
    [
        lambda times: times,
        lambda times: times.dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        lambda times: times.astype("int64") // 10**9,
        lambda times: times.astype("int64") // 10**6,
    ],
    ids=["typed", "text", "seconds", "milliseconds"],
)
def test_each_kind_of_time(site, write):
    table = rows().assign(timestamp=lambda each: write(each["timestamp"].dt.tz_localize("UTC")))
    site.add(table[:-30])
    site.take_in()
    # A ring buffer, which by now begins in the middle of a day.
    site.execute("DELETE FROM history")
    site.add(table[-40:])
    site.take_in()
    assert site.stored("timestamp") == rows()["timestamp"].dt.tz_localize("UTC").tolist()


def test_a_serial_number_orders_the_repeated_hour(sqlite):
    instants = pd.date_range("2024-10-25", "2024-11-02", freq="15min", tz="Europe/Berlin")
    amps = np.round(100 + 20 * np.sin(np.arange(len(instants)) / 15), 2)
    table = pd.DataFrame({"feeder_id": "A", "timestamp": instants.tz_localize(None), "current_a_amps": amps})
    sqlite.add(table.assign(serial=table.index)[::-1])
    sqlite.set(
        TABLE + 'order_by = ["serial"]\ncolumns = { serial = "ignore" }', 'timezone = "Europe/Berlin"\n'
    )
    sqlite.take_in()
    assert sqlite.stored() == amps.tolist()
    assert value(sqlite.folder, "SELECT sum(rows_read) FROM relay_files") == len(table)


def test_a_register_loses_no_interval_where_a_month_has_just_begun(sqlite):
    times = pd.date_range("2024-01-28", "2024-02-01", freq="1h")
    power = 500 + 10 * (np.arange(len(times)) % 24)
    sqlite.add(pd.DataFrame({"ts": times, "count": 10_000 + power.cumsum()}))
    sqlite.set(
        TABLE + 'energy = "cumulative"\nunits = { active_power = "kWh" }\ncolumns.count = "active_power_kw"'
    )
    sqlite.take_in()
    assert (sqlite.stored("active_power_kw")[:-1], sqlite.problems()) == (power[1:].tolist(), "")
    assert set(sqlite.stored("feeder_id")) == {"scada"}


def test_a_row_dated_in_the_future_hides_no_new_day(sqlite):
    sqlite.add(rows())
    sqlite.execute("INSERT INTO history VALUES ('A', '2199-12-31 00:00:00', 1)")
    sqlite.take_in()
    sqlite.add(rows("2024-02-11", "2024-02-11 23:00"))
    sqlite.execute("DELETE FROM history WHERE timestamp > '2100-01-01'")
    sqlite.take_in()
    assert sqlite.stored() == rows(end="2024-02-11 23:00")["current_a_amps"].tolist()


def test_a_new_day_is_a_daily_update(sqlite):
    sqlite.add(rows("2024-01-01", "2024-07-31 23:00"))
    sqlite.take_in()
    record_update(Workspace(sqlite.folder))
    sqlite.add(rows("2024-08-01", "2024-08-01 23:00"))
    assert sqlite.take_in() == 1
    assert Workspace(sqlite.folder).daily_update is not None


@pytest.mark.slow
def test_a_dropped_connection_loses_nothing(server, fetched):
    everything = rows("2024-01-01", "2024-03-10")
    server.set(TABLE + "batch_rows = 400\n")
    server.add(everything)
    drop = """SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
              WHERE datname = current_database() AND pid != pg_backend_pid()"""
    fetched.after_batch = lambda count: count == 3 and server.execute(drop)
    server.take_in()
    assert len(server.stored()) == 31 * 24
    assert "The next run goes on" in server.problems()

    server.take_in()
    assert (server.stored(), server.problems()) == (everything["current_a_amps"].tolist(), "")
    assert sum(fetched.sizes[3:]) == len(everything) - 27 * 24


@pytest.mark.slow
def test_a_slow_query_is_given_up(server):
    server.add(rows())
    server.set('query = "SELECT history.*, 1::text AS one FROM history, pg_sleep(60)"\ntimeout = "1s"')
    with pytest.raises(StudyError, match="statement timeout"):
        server.take_in()


@pytest.mark.slow
def test_run_goes_on_without_a_source_that_is_down_and_shows_no_password(sqlite, monkeypatch, caplog):
    pytest.importorskip("psycopg2")
    caplog.set_level(logging.INFO)
    sqlite.add(rows())
    write_study(sqlite.folder, {"b.csv": rows().assign(feeder_id="B")})
    sqlite.set(TABLE + '[[sources]]\nname = "down"\nurl_variable = "DOWN_URL"\n' + TABLE)
    with socket.socket() as deaf:
        deaf.bind((HOST, 0))
        monkeypatch.setenv("DOWN_URL", f"postgresql://me:{PASSWORD}@{HOST}:{deaf.getsockname()[1]}/db")
        output = command("run", sqlite.folder, exit_code=1)
    assert "source down: cannot be fetched" in output
    assert set(query(sqlite.folder, "FROM planning_summary")["feeder_id"]) == {"A", "B"}
    assert PASSWORD not in output + caplog.text + sqlite.problems()
    files = [path for path in sqlite.folder.rglob("*") if path.is_file()]
    assert [path for path in files if PASSWORD.encode() in path.read_bytes()] == []


@pytest.mark.slow
def test_a_run_that_dagster_starts_fetches(sqlite):
    sqlite.add(rows())
    with dg.instance_for_test() as instance:
        Updater(StudyLocation.of(sqlite.folder), instance).materialize({Intake.name}, {})
    assert len(sqlite.stored()) == len(rows())
    assert folder_version(sqlite.folder)


def test_inspect_shows_a_source_and_stores_nothing(sqlite):
    sqlite.add(rows().rename(columns={"current_a_amps": "x"}))
    assert "[[sources]] table 'scada'" in command("inspect", "scada", "--study", sqlite.folder, exit_code=1)
    sqlite.set(TABLE + 'columns = { x = "current_a_amps" }')
    output = command("inspect", "scada", "--study", sqlite.folder)
    assert "2024-01-25 00:00 to 2024-02-10 23:00" in output
    assert "408 read" in output
    assert not (sqlite.folder / "output").exists()


def test_a_source_that_fails_keeps_its_readings(sqlite, monkeypatch):
    sqlite.add(rows())
    sqlite.take_in()
    sqlite.set('table = "histroy"')
    sqlite.take_in()
    assert "no such table" in sqlite.problems()
    assert len(sqlite.stored()) == len(rows())


def test_a_password_that_the_driver_repeats_is_taken_out(sqlite, monkeypatch):
    def refuse(url, **_):
        raise RuntimeError(f"bad login {url.password} in {url.render_as_string(hide_password=False)}")

    monkeypatch.setattr(sa, "create_engine", refuse)
    monkeypatch.setenv("SCADA_URL", f"postgresql://me:%40{PASSWORD}@{HOST}/db?sslpassword=x{PASSWORD}")
    with pytest.raises(StudyError, match="bad login") as caught:
        sqlite.take_in()
    assert PASSWORD not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "lines", "remedy"),
    [
        ("", TABLE, "SCADA_URL is not set"),
        (PASSWORD, TABLE, "holds no URL"),
        (f"nodriver://me:a@{PASSWORD}@{HOST}/db", TABLE, "%40"),
        (f"nodriver://me:{PASSWORD}@{HOST}/db", TABLE, "driver cannot be loaded"),
        ("sqlite:///other.db", TABLE, "there is no file"),
        (None, TABLE + 'time_column = "timestmap"', "Did you mean 'timestamp'"),
        (None, TABLE + 'time_column = "feeder_id"', "Convert it in a query"),
        (None, TABLE + "since = 2025-01-01", "no rows from 2025-01-01"),
        (None, 'query = "SELECT timestamp AS a, timestamp AS b FROM history"', "set time_column"),
        (
            None,
            'query = "SELECT timestamp, current_a_amps AS x FROM history"',
            r"scada, 2024-01.*\[\[sources",
        ),
    ],
)
def test_faults_name_their_remedy(sqlite, monkeypatch, url, lines, remedy):
    sqlite.add(rows())
    sqlite.set(lines)
    if url is not None:
        monkeypatch.setenv("SCADA_URL", url)
    with pytest.raises(StudyError, match=remedy) as caught:
        sqlite.take_in()
    assert PASSWORD not in str(caught.value)


@pytest.mark.parametrize("line", ['url = "{}"', 'url_variable = "{}"', "url_variable = {}"])
def test_a_url_typed_into_the_settings_is_refused_and_not_repeated(tmp_path, line):
    url = f"postgresql://me:{PASSWORD}@{HOST}/db"
    (tmp_path / "study.toml").write_text(f'[[sources]]\nname = "a"\n{TABLE}{line.format(url)}')
    with pytest.raises(StudyError) as caught:
        load_settings(tmp_path)
    assert PASSWORD not in str(caught.value)
