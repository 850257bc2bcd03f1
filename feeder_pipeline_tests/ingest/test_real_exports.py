"""Cuts of real export files, with the results that their publishers' data implies."""

from pathlib import Path

import pytest

from feeder_pipeline_tests.ingest.reading import read

EXPORTS = Path(__file__).parents[3] / "shared" / "exports"
pytestmark = pytest.mark.skipif(not EXPORTS.is_dir(), reason="the real exports are not beside the project")
P = "active_power_kw"

# settings, readings, the first one's time, and its values
FILES = {
    "portuguese_semicolon": (
        {"date_order": "day_first"},
        192,
        "2025-06-01 00:00",
        {"feeder_id": "MedCEEI", "voltage_a_kv": 0.22407, "current_a_amps": 1.4213, P: 0.70622},
    ),
    "day_per_row": ({}, 1344, "2018-05-01 00:00", {"feeder_id": "Adamstown 132_11kV", P: 9867.01}),
    "scada_long": ({}, 288, "2025-11-12 00:05", {"feeder_id": "Milford Haven Grid", P: -101}),
    "scada_wide": ({}, 288, "2026-01-14 00:05", {P: -1812, "reactive_power_kvar": 120}),
    "analyser_30s": (
        {},
        240,
        "2019-08-31 15:21",
        {"current_a_amps": 596, "voltage_a_kv": 0.24258, "power_factor_b": 0.96},
    ),
    "units_in_cells": ({}, 399, "2021-04-01 06:58", {"apparent_power_kva": 1269.39}),
    "historian_no_header": (
        {"headings": ["timestamp", "Ia"]},
        401,
        "2013-07-16 19:34",
        {"current_a_amps": 35.09},
    ),
    "german_clock_change": ({"timezone": "Europe/Berlin"}, 292, "2021-10-29 22:00", {P: 118.59}),
    "newest_first": ({"units": {"active_power": "kW"}}, 192, "2019-12-30 00:15", {P: 38.368}),
}


def readings(folder, name):
    return read(folder, (EXPORTS / f"{name}.csv").read_bytes(), files=[FILES[name][0]])


@pytest.mark.parametrize("name", FILES)
def test_the_first_reading_and_their_number(tmp_path, name):
    _, count, time, expected = FILES[name]
    result = readings(tmp_path, name)
    first = result.rows[result.times.index(min(result.times))]
    assert (len(result.rows), min(result.times), result.set_aside) == (count, time, [])
    for key, value in expected.items():
        assert first[key] == (value if key == "feeder_id" else pytest.approx(value, rel=2e-5))


def test_bad_data_and_the_clock_change(tmp_path):
    assert sum(row["bad_status"] > 0 for row in readings(tmp_path, "historian_no_header").rows) == 60
    german = readings(tmp_path, "german_clock_change")
    assert [german.rows[german.times.index(f"2021-10-31 0{hour}:00")][P] for hour in (0, 1)] == [96.56, 97.65]
