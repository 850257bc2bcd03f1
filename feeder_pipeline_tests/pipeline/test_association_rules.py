from dagster import AssetKey

from feeder_pipeline.defs.instance import open_instance
from feeder_pipeline_tests.studies import command, query, value


def test_rules_are_mined_only_for_the_feeders_that_ask(study):
    assert value(study, "SELECT count(*) FROM association_rules") == 0
    settings = '[feeders.A.detect.rules]\nmine = true\n[feeders.C.fill]\nmethod = "rules"\n'
    (study / "study.toml").write_text(settings, encoding="utf-8")
    command("run", study)
    rules = query(study, "FROM association_rules ORDER BY feeder_id, rank")
    assert set(rules["feeder_id"]) == {"A", "C"}
    assert rules["rule"].str.fullmatch(r"When .+ is .+ to .+, .+ is .+ to .+ (kV|A|kW|kvar)\.").all()
    assert ((rules["confidence"] > 0.6) & (rules["support"] <= rules["confidence"])).all()
    assert rules.groupby("feeder_id")["confidence"].is_monotonic_decreasing.all()
    assert rules.query("quantity == 'voltage'")["low"].between(13.6, 14).all()

    with open_instance(study / "output") as instance:
        event = instance.get_latest_materialization_event(AssetKey("association_rules"))
    sample = [record.data for record in event.asset_materialization.metadata["best_supported"].records]
    assert [row["feeder_id"] for row in sample] == ["A", "C"] * 10
    assert {row["rule"] for row in sample} <= set(rules["rule"])
