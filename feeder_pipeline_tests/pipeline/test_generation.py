"""Solar and gross load through a run and a daily update, on simulated feeders without weather or place."""

import numpy as np
import pandas as pd
import pytest

from feeder_pipeline_tests.studies import command, query, rewritten, value, write_study, writers
from feeder_pipeline_tests.two_way import GRID, SOLAR, load_kw, shops_kw

NET = {
    "Town": load_kw() - 1500 * SOLAR,
    "Roofs": shops_kw(7) - 200 * SOLAR,
    "Plain": load_kw(8),
    "Farm": -4000 * SOLAR,
}
FEEDERS = "feeder_id,substation,nominal_voltage_kv,ampacity_amps\nTown,S,11,\nRoofs,S,11,\nFarm,,11,250\n"


def rows(chosen):
    return pd.concat(
        pd.DataFrame({"feeder_id": name, "timestamp": GRID.times, "active_power_kw": net.round(1)})[chosen]
        for name, net in NET.items()
    )


@pytest.fixture(scope="module")
def updated(tmp_path_factory):
    """The study after two more days, what the run printed, and which runs had written the models before."""
    folder = write_study(
        tmp_path_factory.mktemp("solar"), {"a.csv": rows(GRID.day < 213)}, feeders_csv=FEEDERS
    )
    command("run", folder)
    before = writers(folder, "generation_models")
    return folder, command("run", write_study(folder, {"b.csv": rows(GRID.day >= 213)})), before


@pytest.mark.parametrize(
    ("feeder", "capacity"), [("Town", 1500), ("Roofs", 200), ("Farm", 4000), ("Plain", 0)]
)
def test_a_daily_update_splits_the_new_days_with_the_stored_model(updated, feeder, capacity):
    folder, _, before = updated
    assert not rewritten(folder, "generation_models", before)
    power = query(folder, "FROM power_series WHERE feeder_id = ? ORDER BY timestamp", feeder)
    for days in (GRID.day < 213, GRID.day >= 213):
        assert np.abs(power["solar_kw"] - capacity * SOLAR)[days].sum() <= 0.3 * capacity * SOLAR[days].sum()
    assert not power["wind_kw"].any()
    assert np.allclose(power["gross_load_kw"], power["active_power_kw"] + power["solar_kw"])
    assert value(folder, "SELECT count(*) FROM power_series_checks WHERE status != 'passed'") == 0


def test_each_feeder_says_what_its_solar_rests_on(updated):
    bases = query(updated[0], "FROM generation_models").set_index("feeder_id")["solar_basis"].dropna()
    assert bases.to_dict() == {"Town": "readings", "Farm": "readings", "Roofs": "neighbours"}


def test_gross_peaks_are_those_of_the_series(updated):
    figures = query(updated[0], "FROM planning_summary WHERE period = 'all'")
    peaks = figures.set_index(figures["feeder_id"].fillna("S"))["gross_peak"]
    gross = query(updated[0], "FROM power_series").pivot(
        index="timestamp", columns="feeder_id", values="gross_load_kw"
    )
    assert peaks["Town"] == pytest.approx(gross["Town"].max())
    assert peaks["Plain"] == pytest.approx(gross["Plain"].max())
    assert peaks["S"] == pytest.approx((gross["Town"] + gross["Roofs"]).max())


def test_a_generator_is_shown_and_loaded_by_its_export(updated):
    folder, printed, _ = updated
    row = query(folder, "FROM planning_summary WHERE period = 'all' AND feeder_id = 'Farm'").iloc[0]
    assert (row["headline"], row["grade"]) == ("reverse_peak", "A")
    assert row["reverse_peak"] == pytest.approx(4000 * SOLAR.max(), abs=0.1)
    assert row["loading_percent"] == pytest.approx(100 * row["reverse_peak"] / (3**0.5 * 11) / 250)
    assert f"Farm {row['reverse_peak']:,.0f} kW export at" in printed
    assert any(
        "Highest export" in page.read_text("utf-8") for page in (folder / "output/report").rglob("*.html")
    )
