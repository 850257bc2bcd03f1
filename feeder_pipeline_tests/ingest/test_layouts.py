import re
import tomllib

import pytest

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.in_memory import load_fleet
from feeder_pipeline.ingest.tables.missing_setting import MissingSetting
from feeder_pipeline.study.channels import CHANNELS, channel_bit
from feeder_pipeline_tests.ingest.reading import read

D = "2024-01-13"
P, Q, IA, IB, VA = (
    "active_power_kw",
    "reactive_power_kvar",
    "current_a_amps",
    "current_b_amps",
    "voltage_a_kv",
)


def values(folder, content, timezone=None, **file):
    """By feeder, channel and time of day; "bad" for a bad status."""
    result = read(folder, content, files=[file], **({"timezone": timezone} if timezone else {}))
    return {
        (row["feeder_id"], channel, f"{row['timestamp']:%H:%M}"): "bad" if bad else row[channel]
        for row in result.rows
        for channel in CHANNELS
        if (bad := row["bad_status"] & channel_bit(channel)) or row.get(channel) is not None
    }


def at_eight(*readings):
    return {(feeder, channel, "08:00"): value for feeder, channel, value in readings}


CASES = {
    "a file per feeder": (f"Time,Ia,Van (V)\n{D} 08:00,5,7967\n", {}, [("a", IA, 5), ("a", VA, 7.967)]),
    "a column per feeder": (
        f"Time,N1 MW,N2 (kW),Total MW\n{D} 08:00,1.5,7,9\n",
        {},
        [("N1", P, 1500), ("N2", P, 7)],
    ),
    "a units row": (f"Time,N1,N2\n,MW,Mvar\n{D} 08:00,1,2\n", {}, [("N1", P, 1000), ("N2", Q, 2000)]),
    "feeders above channels": (
        f"Time,N1,,N2,\n,Ia,Ib,Ia,Ib\n{D} 08:00,1,2,3,4\n",
        {},
        [("N1", IA, 1), ("N1", IB, 2), ("N2", IA, 3), ("N2", IB, 4)],
    ),
    "bare feeders": (f"Time,007,NA\n{D} 08:00,1,2\n", {"channel": "MW"}, [("007", P, 1000), ("NA", P, 2000)]),
    "units in cells": (
        f"Time,Feeder,Power\n{D} 08:00,N1,1.5 MW\n{D} 08:00,N2,900kW\n",
        {},
        [("N1", P, 1500), ("N2", P, 900)],
    ),
    "power by phase": (
        f"Time,Pa (kW),Pb (kW),Pc (kW)\n{D} 08:00,1,2,4\n{D} 09:00,100,,100\n",
        {},
        [("a", P, 7)],
    ),
    "import and export": (f"Time,Import kW,Export kW\n{D} 08:00,1,5\n", {}, [("a", P, -4)]),
    "maxima beside means": (f"Time,Ia Max,Ia Avg,Fan current\n{D} 08:00,9,5,1\n", {}, [("a", IA, 5)]),
    "per cent": (f"Time,PF A\n{D} 08:00,92\n", {}, [("a", "power_factor_a", 0.92)]),
    "leading": (f"Time,PF A\n{D} 08:00,0.9 lead\n", {}, [("a", "power_factor_a", -0.9)]),
    "a turned sign": (
        f"Time,PF A\n{D} 08:00,-0.9\n",
        {"power_factor_sign": "lagging"},
        [("a", "power_factor_a", 0.9)],
    ),
    "ratios": (
        f"Time,Ia,Va (V),P (W)\n{D} 08:00,2,100,200\n",
        {"ct_ratio": 60, "vt_ratio": 100},
        [("a", IA, 120), ("a", VA, 10), ("a", P, 1200)],
    ),
    "a code": (f"Time,Ia\n{D} 08:00,32767\n", {"no_value": [32767]}, [("a", IA, "bad")]),
    "a status for the row": (f"Time,Ia,Status\n{D} 08:00,5,Invalid\n", {}, [("a", IA, "bad")]),
    "a status each": (
        f"Time,Ia,Ia quality,Ib,Ib quality\n{D} 08:00,5,192,6,Bad\n",
        {},
        [("a", IA, 5), ("a", IB, "bad")],
    ),
    "listed statuses": (f"Time,Ia,Flag\n{D} 08:00,5,E\n", {"good_status": ["W"]}, [("a", IA, "bad")]),
    "a historian": (
        f"Tag,Time,Value,Quality\nS.F1.IA,{D} 08:00,5,Good\nS.F1.IB,{D} 08:00,6,Bad\nS.F2.MW,{D} 08:00,2,Good\n"
        f"S.F2.HZ,{D} 08:00,50,Good\n",
        {},
        [("S.F1", IA, 5), ("S.F1", IB, "bad"), ("S.F2", P, 2000)],
    ),
    "quantity and phase": (
        f"Feeder,Time,Quantity,Phase,Value,Unit\n7,{D} 08:00,Current,B,5,A\n7,{D} 08:00,Voltage,A,8000,V\n",
        {},
        [("7", IB, 5), ("7", VA, 8)],
    ),
    "tag patterns": (
        f"Tag,Time,Value\nX:F1:AI01,{D} 08:00,5\nX:F1:IB,{D} 08:00,6\n",
        {"tags": [r"X:(?P<feeder>\w+):(?P<channel>\w+)"], "columns": {"AI01": IA}},
        [("F1", IA, 5), ("F1", IB, 6)],
    ),
    "mapped columns": (
        f"Wann,Wo,Messung (V)\n{D} 08:00,N1,8000\n",
        {"columns": {"Wo": "feeder", "Messung (V)": VA}},
        [("N1", VA, 8)],
    ),
    "no header": (f"{D} 08:00;5,5\n", {"headings": ["timestamp", "Ia"], "feeder": "N1"}, [("N1", IA, 5.5)]),
    "no header, and a channel": (f"{D} 08:00;5,5\n", {"channel": IA}, [("a", IA, 5.5)]),
    "a feeder in the path": (
        f"Time,Ia\n{D} 08:00,5\n",
        {"feeder_in_path": r"\.(?P<feeder>c)"},
        [("c", IA, 5)],
    ),
    "date and time apart": ("Datum;Zeit;kW\n13.01.2024;08:00 - 08:15;5\n", {}, [("a", P, 5)]),
    "numbers for date and time": ("Date,Time,kW\n45304,0.3333333,5\n", {}, [("a", P, 5)]),
    "start and end": (f"End,Start,kW\n{D} 08:15,{D} 08:00,5\n", {}, [("a", P, 5)]),
    "local and UTC": (
        f"Time,Time (UTC),kW\n{D} 09:00,{D} 08:00,5\n",
        {"timezone": "Europe/Berlin"},
        [("a", P, 5)],
    ),
    "a stated order": ("Date (dd/mm/yyyy),kW\n01/02/2024 08:00,5\n", {}, [("a", P, 5)]),
    "titles and totals": (
        f"Report,,\nExported,{D} 09:00,\nTime,Feeder,Ia\n{D} 08:00,N1,5\nTime,Feeder,Ia\nTotal,,5\n",
        {},
        [("N1", IA, 5)],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_layouts(tmp_path, any_blocks, case):
    content, settings, expected = CASES[case]
    zone = settings.get("timezone")
    assert values(
        tmp_path, content, zone, **{k: v for k, v in settings.items() if k != "timezone"}
    ) == at_eight(*expected)


def series(found):
    return {time: value for (_, _, time), value in found.items()}


@pytest.mark.parametrize(
    "times", ["00:00,06:00,12:00,18:00", "6:00,12:00,18:00,24:00", "06:00,12:00,18:00,00:00"]
)
def test_a_day_per_row(tmp_path, times):
    found = values(tmp_path, f"Site,Date,Unit,{times}\nN1,{D},MW,1,2,Bad,4\n")
    assert series(found) == {"00:00": 1000, "06:00": 2000, "12:00": "bad", "18:00": 4000}


def test_numbered_hours_in_columns_or_rows(tmp_path):
    hours, expected = range(1, 25), {f"{hour:02}:00": hour + 1 for hour in range(24)}
    across = f"Date,{','.join(f'HE{h}' for h in hours)}\n{D},{','.join(map(str, hours))}\n"
    assert series(values(tmp_path, across, channel="kW")) == expected
    assert series(values(tmp_path, "Date,Hour,kW\n" + "".join(f"{D},{h},{h}\n" for h in hours))) == expected


def test_energy_stamped_at_the_end_of_its_interval(tmp_path, any_blocks):
    content = "Time,kWh\n" + "".join(f"{D} {time},1\n" for time in ("08:30", "08:15", "08:45", "09:00"))
    found = values(tmp_path, content, energy="interval", stamps="end")
    assert series(found) == dict.fromkeys(("08:00", "08:15", "08:30", "08:45"), 4)


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_a_register_with_a_reset_and_a_gap(tmp_path, stamps):
    counts = {"08:00": 100, "08:15": 101, "08:30": 103, "08:45": 0, "09:00": 1, "11:00": 9}
    content = "Time,kWh\n" + "".join(f"{D} {time},{count}\n" for time, count in counts.items())
    found = values(tmp_path, content, energy="cumulative", stamps=stamps)
    assert series(found) == {"08:00": 4, "08:15": 8, "08:30": "bad", "08:45": 4}


@pytest.mark.parametrize(
    "ends", ["00:30 01:00 01:30 01:00 01:30 02:00 02:30", "00:30 01:00 01:30 02:00 01:30 02:00 02:30"]
)
def test_interval_ends_when_the_clocks_go_back(tmp_path, ends):
    content = "Period ending,kW\n" + "".join(f"2022-11-06 {end},{n}\n" for n, end in enumerate(ends.split()))
    starts = ("04:00", "04:30", "05:00", "05:30", "06:00", "06:30", "07:00")
    assert series(values(tmp_path, content, "America/New_York")) == dict(zip(starts, range(7), strict=True))


def test_each_tag_and_column_has_its_own_repeated_hour(tmp_path, any_blocks):
    hours = list(enumerate("0112"))
    long = "Tag,Time,Value\n" + "".join(
        f"F.{tag},2022-11-06 0{h}:00,{n}\n" for tag in ("IA", "IB") for n, h in hours
    )
    wide = "Time,F.IA,F.IB\n" + "".join(f"2022-11-06 0{h}:00,{n},{n}\n" for n, h in hours)
    expected = {("F", channel, f"0{n + 4}:00"): n for channel in (IA, IB) for n in range(4)}
    assert (
        values(tmp_path, long, "America/New_York") == values(tmp_path, wide, "America/New_York") == expected
    )


def test_rows_that_give_nothing_are_accounted_for(tmp_path):
    result = read(tmp_path, CASES["a historian"][0] + "Total,,63,\n")
    assert result.set_aside == [(5, "tag not used"), (6, "totals row")]
    assert "'S.F2.HZ'" in result.remarks


def test_an_unknown_status_is_named(tmp_path):
    assert "'x7' in the column 'Flag'" in read(tmp_path, f"Time,Ia,Flag\n{D},5,X7\n").remarks


MERGED = "Time,Cubicle,Ia\n" + "".join(
    f"{D} 0{h}:00,{name},{h + ord(name)}\n" for name in "XY" for h in range(4)
)
CLOCK_CHANGE = "Time,kW\n" + "".join(f"2021-10-31 0{h}:00,{n}\n" for n, h in enumerate("012234"))


@pytest.mark.parametrize(
    ("content", "setting"),
    [
        (f"Time,Power\n{D},5\n", "units"),
        (f"Time,Va\n{D},110\n", "units"),
        (f"Time,kWh\n{D},5\n{D} 01:00,5\n", "energy"),
        (f"Time,North\n{D},5\n", "columns"),
        (f"{D},5\n", "headings"),
        (f"Time,Ia,Current A\n{D},5,6\n", "columns"),
        (f"Sent,Taken,Ia\n{D} 08:00,{D} 07:00,5\n", "columns"),
        ("Time,Ia\n01/02/2024,5\n", "date_order"),
        (MERGED, "columns"),
        (CLOCK_CHANGE, "timezone"),
    ],
)
def test_a_refusal_gives_lines_that_make_the_file_readable(tmp_path, content, setting):
    with pytest.raises(MissingSetting, match=f"and {setting} = ") as refusal:
        read(tmp_path, content)
    for line in refusal.value.choices:
        assert read(tmp_path, content, files=[tomllib.loads(line.replace("<unit>", "kW"))]).rows


def test_a_misspelt_channel_in_the_settings(tmp_path):
    with pytest.raises(UnreadableFile, match=re.escape("Did you mean 'active_power_kw'?")):
        values(tmp_path, f"Time,X\n{D},5\n", columns={"X": "activ_powr_kx"})


def test_headings_and_file_settings_settle_what_is_left_on_auto(tmp_path):
    (tmp_path / "relays").mkdir()
    (tmp_path / "study.toml").write_text('[[files]]\npattern = "n*"\npower_factor_sign = "leading"\n')
    for name, heading in (("n", "Van"), ("l", "Vab")):
        (tmp_path / "relays" / f"{name}.csv").write_text(f"Time,{heading} (kV)\n{D} 08:00,8\n{D} 09:00,8\n")
    traits = [(each.traits.line_to_line, each.traits.negative_pf_is_leading) for each in load_fleet(tmp_path)]
    assert traits == [(True, False), (False, True)]
