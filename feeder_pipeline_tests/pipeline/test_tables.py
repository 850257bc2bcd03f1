"""What one run leaves in the database."""

import pytest

from feeder_pipeline.study.channels import RELAY_CHANNELS
from feeder_pipeline_tests.studies import SERIES_TABLES, query, relay_rows, value

HOURS = 91 * 24


@pytest.mark.parametrize("table", ["nssc_fill", "clean_series"])
def test_the_filled_tables_are_complete(finished, table):
    counts = query(finished, f"SELECT count(COLUMNS('voltage|current|factor')) FROM {table}")
    assert counts.iloc[0].tolist() == [3 * HOURS] * 9


@pytest.mark.parametrize("table", SERIES_TABLES)
def test_times_have_a_zone_and_no_value_is_nan(finished, table):
    types = dict(query(finished, f"DESCRIBE {table}")[["column_name", "column_type"]].itertuples(index=False))
    assert types["timestamp"] == "TIMESTAMP WITH TIME ZONE"
    has_nan = " OR ".join(f"isnan({name})" for name, kind in types.items() if kind == "DOUBLE")
    assert value(finished, f"SELECT count(*) FROM {table} WHERE {has_nan}") == 0


def test_raw_readings_are_not_altered(finished):
    raw = query(finished, "FROM raw_relays WHERE feeder_id = 'C' ORDER BY timestamp")
    assert raw[list(RELAY_CHANNELS)].equals(relay_rows("C", level=80)[list(RELAY_CHANNELS)])


@pytest.mark.parametrize("table", ["masked_readings", "edits"])
def test_a_masked_reading_keeps_its_value_and_reason(finished, table):
    rows = query(
        finished,
        f"SELECT channel, measured, reason FROM {table} WHERE timestamp = '2024-01-20 12:00' ORDER BY 1",
    )
    assert rows.to_numpy().tolist() == [
        ["current_a_amps", 390, "spike"],
        ["voltage_b_kv", 20, "physical_limit"],
    ]


def test_a_transfer_masks_current_and_power_factor_of_both_feeders(finished):
    sql = """SELECT count(*) - count(COLUMNS('(voltage|current|factor)_a')) FROM outlier_masked_series
             WHERE month(timestamp) = 3 AND feeder_id = ?"""
    for feeder in "AC":
        assert query(finished, sql, feeder).iloc[0].tolist() == [0, 24, 24]


def test_edits_lists_exactly_the_values_that_are_not_readings(finished):
    def long(table):
        return f"SELECT feeder_id, timestamp, channel, value FROM (UNPIVOT {table} ON COLUMNS(* EXCLUDE (feeder_id, timestamp)) INTO NAME channel VALUE value)"  # noqa: E501

    untouched = f"({long('clean_series')}) EXCEPT (SELECT feeder_id, timestamp, channel, value FROM edits)"
    assert value(finished, f"SELECT count(*) FROM (({untouched}) EXCEPT ({long('synced_series')}))") == 0
    assert (
        value(finished, f"SELECT count(*) FROM ({untouched})") + value(finished, "SELECT count(*) FROM edits")
        == 27 * HOURS
    )


def test_before_commissioning_values_are_zero_and_the_readings_are_kept_in_edits(finished):
    sql = "SELECT count(*), count(measured), max(value), min(method) FROM edits WHERE reason = 'not_commissioned'"
    assert query(finished, sql).iloc[0].tolist() == [9 * 24 * 9, 9 * 24 * 9, 0, "zero"]


@pytest.mark.parametrize("table", ["nssc_fill", "clean_series"])
def test_a_month_without_readings_is_filled_from_those_around_it(finished, table):
    filled = query(
        finished, f"FROM {table} WHERE feeder_id = 'B' AND month(timestamp) = 2 ORDER BY timestamp"
    )
    truth = relay_rows("B", "2024-02-01", "2024-02-29 23:00", level=150)
    assert (filled["current_a_amps"] - truth["current_a_amps"]).abs().mean() < 2


def test_energy_is_power_times_the_step(finished):
    row = query(finished, "FROM power_series WHERE feeder_id = 'A' AND timestamp = '2024-01-01 09:00'").iloc[
        0
    ]
    assert row["active_power_kw"] == pytest.approx(3**0.5 * 13.8 * 100 * 0.92, rel=0.02)
    assert row["active_energy_kwh"] == row["active_power_kw"]


def test_the_summary_says_what_was_read_and_done(finished):
    summary = (finished / "output" / "summary.txt").read_text(encoding="utf-8")
    assert f"{3 * HOURS - 25 - 793:,} rows in 3 files" in summary
    assert "288 transfer" in summary
    assert "estimated_share failed: B in 2024-02 (100% estimated)" in summary
    assert "DEBUG" not in summary


def test_the_analyses_are_stored_and_plotted(finished):
    assert value(finished, "SELECT max(length_samples) FROM gap_statistics WHERE feeder_id = 'B'") == 793
    assert (
        value(finished, "SELECT count(*) FROM benchmark_summary WHERE method = 'nssc' AND verdict = 'better'")
        > 0
    )
    assert (finished / "output" / "plots" / "gaps_by_length.png").read_bytes().startswith(b"\x89PNG")


def test_every_estimate_has_a_method_and_a_band_around_it(finished):
    edits = query(finished, "FROM edits WHERE reason != 'not_commissioned'")
    assert ((edits["low"] <= edits["value"]) & (edits["value"] <= edits["high"])).all()
    assert set(edits["method"].str.removesuffix("+detail")) <= set(
        query(finished, "FROM fill_models")["method"]
    )
    assert value(finished, "SELECT sum(samples_to_fill) FROM fill_models") == len(edits)
