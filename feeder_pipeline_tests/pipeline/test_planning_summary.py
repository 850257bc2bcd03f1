import pytest

from feeder_pipeline_tests.studies import command, query, value

WHOLE = "SELECT {} FROM planning_summary WHERE period = 'all' AND feeder_id IS NOT DISTINCT FROM ?"


def test_the_figures_agree_with_the_series(finished):
    stored = query(finished, WHOLE.format("peak, energy_kwh"), "A").iloc[0].tolist()
    sql = "SELECT max(active_power_kw), sum(active_energy_kwh) FROM power_series WHERE feeder_id = 'A'"
    assert stored == pytest.approx(query(finished, sql).iloc[0].tolist(), rel=1e-5)
    assert value(finished, WHOLE.format("raw_peak_reason"), "A") == "spike"


def test_a_substation_has_the_coincident_peak(finished):
    total = "SELECT max(kw) FROM (SELECT sum(active_power_kw) AS kw FROM power_series GROUP BY timestamp)"
    row = query(finished, WHOLE.format("*"), None).iloc[0]
    assert (row["level"], row["substation"], row["feeders"]) == ("substation", "S", 3)
    assert row["peak"] == pytest.approx(value(finished, total), rel=1e-5)
    assert row["diversity_factor"] > 1


def test_a_substation_follows_the_removal_of_a_feeder(study):
    (study / "relays" / "c.csv").unlink()
    command("run", study)
    assert query(study, WHOLE.format("feeders"), None)["feeders"].tolist() == [2]
