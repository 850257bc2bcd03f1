"""Advice works when it is pasted, and nothing is lost quietly."""

import re
import tomllib

import pytest

from feeder_pipeline.commands.inspect import inspect_file
from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.batch import LOAD_LEFT_OUT
from feeder_pipeline.ingest.refusals import grouped_refusals
from feeder_pipeline.ingest.tables.missing_setting import ANY_UNIT, MissingSetting
from feeder_pipeline.reporting.losses import file_losses, lookalike_names
from feeder_pipeline.reporting.summary import Summary
from feeder_pipeline.store.readings import FileRecord
from feeder_pipeline.study.channels import CHANNELS
from feeder_pipeline_tests.ingest import (
    test_documented_layouts,
    test_layouts,
    test_meaning,
    test_real_exports,
)
from feeder_pipeline_tests.ingest.reading import read
from feeder_pipeline_tests.ingest.test_meaning import table


def refusal_of(folder, content):
    with pytest.raises(MissingSetting) as refusal:
        read(folder, content)
    return refusal.value


def fixtures():
    """Every example file of the tests and docs: as it is, without its header, and without its units."""
    texts = [
        *(case[0] for case in test_layouts.CASES.values()),
        *(table(columns, rows=10) for columns, _ in test_meaning.CASES.values()),
        *re.findall(r"```csv\n(.*?)```", test_documented_layouts.PAGE, re.S),
        *(path.read_text("utf-8")[:20_000] for path in sorted(test_real_exports.EXPORTS.glob("*.csv"))),
    ]
    for text in texts:
        yield from {text, text.partition("\n")[2], re.sub(r"\b[kM]Wh?\b|\(.*?\)", "", text)}


@pytest.mark.slow
def test_all_advice_on_all_fixtures_reads_when_pasted(tmp_path):
    pasted = 0
    for content in fixtures():
        try:
            read(tmp_path, content)
        except UnreadableFile as refusal:
            for choice in getattr(refusal, "choices", ()):
                rows = read(tmp_path, content, files=[tomllib.loads(choice.replace(ANY_UNIT, "kW"))]).rows
                assert any(row.get(channel) is not None for row in rows for channel in CHANNELS), content
                assert not any(channel in choice for channel in CHANNELS), content
                pasted += 1
    assert pasted > 50


@pytest.mark.parametrize(
    ("columns", "choices"),
    [
        ({"Jahr": "2024", "Kunde": "100234", "North": 5}, ['columns = { "North" = "<unit>" }']),
        ({"Year": "2024", "Peak kW": 5}, ['columns = { "Peak kW" = "kW" }']),
        ({"Unit": "MW", "N1": 5, "N2": 7}, ['channel = "MW"']),
        ({"kWh": 5}, ['energy = "interval"']),
        ({"kWh": lambda row: 5000 + 3 * row}, ['energy = "cumulative"']),
        ({"Power": 400_000}, ['units = { active_power = "kW" }', 'units = { active_power = "W" }']),
        ({"Temperature": 20, "Oil (°C)": 40}, []),
    ],
)
def test_only_what_the_file_supports_is_offered(tmp_path, columns, choices):
    assert list(refusal_of(tmp_path, table(columns)).choices) == choices


def test_advice_answers_every_question_and_shows_the_result(tmp_path):
    refusal = refusal_of(tmp_path, "Time,Va\n01/02/2024 08:00,110\n")
    assert len(refusal.choices) == 4
    assert all(tomllib.loads(choice).keys() == {"date_order", "units"} for choice in refusal.choices)
    assert "'a' from 2024-02-01 08:00, voltage_a_kv 0.11" in str(refusal)


def test_what_inspect_prints_can_be_pasted(tmp_path, capsys):
    content = "Time,Power\n01/02/2024 08:00,5\n"
    (tmp_path / "a.csv").write_text(content)
    assert inspect_file(tmp_path / "a.csv", None) == 1
    lines = capsys.readouterr().out.partition("study.toml:\n")[2]
    assert read(tmp_path, content, **tomllib.loads(lines)).rows[0]["active_power_kw"] == 5


def test_a_unit_that_was_not_put_in(tmp_path):
    with pytest.raises(UnreadableFile, match="still says <unit>"):
        read(tmp_path, table({"North": 5}), files=[{"channel": ANY_UNIT}])


@pytest.mark.parametrize(
    ("readable", "patterns"), [([], ["*.csv"]), (["west.csv"], ["north_*.csv", "south_*.csv"])]
)
def test_files_that_fail_alike_share_a_pattern_that_spares_the_others(tmp_path, readable, patterns):
    names = [f"{place}_{year}.csv" for place in ("north", "south") for year in (2023, 2024)]
    problems = {
        name: str(refusal_of(tmp_path, table({"kWh": size}))).replace("a.csv", name)
        for size, name in enumerate(names, 5)
    }
    lines = grouped_refusals(problems, names + readable)
    assert [re.search(r'pattern = "(.*?)"', line)[1] for line in lines] == patterns


def test_losses_and_lookalike_names_lead_the_summary():
    files = [
        FileRecord(1, "few.csv", rows_in_file=100, rows_set_aside=5, remarks=("Columns not used",)),
        FileRecord(2, "many.csv", rows_in_file=100, rows_set_aside=6),
        FileRecord(3, "column.csv", remarks=(f"{LOAD_LEFT_OUT}N2",)),
    ]
    assert [name for name, _ in file_losses(files)] == ["many.csv", "column.csv"]
    [line] = lookalike_names(["North 1", "NORTH1", "North 1*", "North 1.1", "North 11"])
    assert line.startswith("'NORTH1' and 'North 1' and 'North 1*' count")
    assert Summary({"Read": "all"}, [], [], check_first=[line]).lines()[:2] == ["Check first", f"- {line}"]
