"""Headings that mislead, and the values and siblings that put them right."""

import math
import random
from datetime import datetime, timedelta

import pytest

from feeder_pipeline.ingest.batch import LOAD_LEFT_OUT
from feeder_pipeline.study.channels import CHANNELS
from feeder_pipeline_tests.ingest.reading import read

ROWS = 60
P, Q, IA, IB, IC = (
    "active_power_kw",
    "reactive_power_kvar",
    "current_a_amps",
    "current_b_amps",
    "current_c_amps",
)


def stamp(row):
    return f"{datetime(2024, 1, 15) + row * timedelta(minutes=15):%Y-%m-%d %H:%M}"


def table(columns, rows=ROWS):
    """A number is where a load curve starts. A text stands in every row, and a function gives each row's cell."""

    def cell(kind, row):
        if callable(kind):
            return kind(row)
        return kind if isinstance(kind, str) else round(kind * (1 + 0.04 * math.sin(row / 3)), 4)

    lines = [[stamp(row), *(cell(kind, row) for kind in columns.values())] for row in range(rows)]
    return "".join(",".join(map(str, line)) + "\n" for line in [["Time", *columns], *lines])


def first_values(result):
    rows = [row for row, time in zip(result.rows, result.times, strict=True) if time == stamp(0)]
    return {(row["feeder_id"], c): row[c] for row in rows for c in CHANNELS if row.get(c) is not None}


def flag(row):
    return int(row % 7 == 3)


def loads(*headings):
    return dict(zip(headings, (10, 20, 40, 30), strict=False))


PHASES = {("a", IA): 10, ("a", IB): 20, ("a", IC): 40}
OF_N1 = {("N1", channel): value for (_, channel), value in PHASES.items()}
CASES = {
    "red, yellow, blue": (loads("IR", "IY", "IB"), PHASES),
    "red, white, blue": (loads("IR", "IW", "IB"), PHASES),
    "U, V, W": (loads("IU", "IV", "IW"), PHASES),
    "R, S, T": (loads("IR", "IS", "IT"), PHASES),
    "colours in words": (loads("Red phase current", "Yellow phase current", "Blue phase current"), PHASES),
    "colours behind a name": (loads("N1 R Amps", "N1 Y Amps", "N1 B Amps"), OF_N1),
    "voltages between colours": (
        loads("V R-Y (kV)", "V Y-B (kV)", "V B-R (kV)"),
        {("a", "voltage_a_kv"): 10, ("a", "voltage_b_kv"): 20, ("a", "voltage_c_kv"): 40},
    ),
    "a residual current": (loads("IA", "IB", "IC", "IR"), PHASES),
    "power by colour": (loads("kW R", "kW Y", "kW B"), {("a", P): 70}),
    "power by line": (loads("P L1 (kW)", "P L2 (kW)", "P L3 (kW)"), {("a", P): 70}),
    "power by number": (loads("I_1", "I_2", "I_3") | loads("kW_1", "kW_2", "kW_3"), PHASES | {("a", P): 70}),
    "3 for a total": ({"MW3": 2, "MVAR3P": 1, "PF3": 0.9}, {("a", P): 2000, ("a", Q): 1000}),
    "three-phase": ({"3-Phase Real Power (kW)": 5}, {("a", P): 5}),
    "four lines": (
        loads(*(f"Oak L{n} kW" for n in "1234")),
        {("Oak L1", P): 10, ("Oak L2", P): 20, ("Oak L3", P): 40, ("Oak L4", P): 30},
    ),
    "a fourth input on the neutral": (
        loads("Current L1", "Current L2", "Current L3") | {"Current L4": 1},
        PHASES,
    ),
    "a unit after in": ({"Demand in kW": 5, "Strom L1 in A": 7}, {("a", P): 5, ("a", IA): 7}),
    "words that are no name": ({"Electricity usage (kW)": 5}, {("a", P): 5}),
    "names that look like symbols": (loads("SA kW", "Feeder IV kW"), {("SA", P): 10, ("Feeder IV", P): 20}),
    "fields": (
        loads(*(f"N1#Current {phase}#A" for phase in ("A", "B", "C", "Avg"))) | {"N1#Sliding Demand#kW": 5},
        OF_N1 | {("N1", P): 5},
    ),
    "a feeder behind its substation": (
        loads("Oak.North kW", "Oak.Total kW"),
        {("Oak.North", P): 10, ("Oak", P): 20},
    ),
    "power by letter": (
        loads("N1 Ia", "N1 Ib", "N1 Ic") | loads("N1 A kW", "N1 B kW", "N1 C kW"),
        OF_N1 | {("N1", P): 70},
    ),
    "a name within a name": (loads("North Ia", "North East kW"), {("North", IA): 10, ("North East", P): 20}),
    "flags beside amperes": ({"N1_A": 10, "OTI_A": flag, "MOG_A": "0"}, {("N1", IA): 10}),
    "a unit column": ({"Usage": 5, "Units": "MW", "Cost": 0.5}, {("a", P): 5000}),
    "a unit column each": ({"P": 5, "P unit": "MW", "Q": 2, "Q unit": "kvar"}, {("a", P): 5000, ("a", Q): 2}),
}


@pytest.mark.parametrize("case", CASES)
def test_headings_among_their_siblings(tmp_path, case):
    columns, expected = CASES[case]
    assert first_values(read(tmp_path, table(columns))) == expected


def test_a_feeder_that_is_off_at_first_is_no_flag(tmp_path):
    content = table({"N1 A": 10, "N2 A": lambda row: 0 if row < 300 else 50.5}, rows=310)
    assert first_values(read(tmp_path, content)) == {("N1", IA): 10, ("N2", IA): 0}


def test_tags_are_settled_like_headings(tmp_path):
    tags = {"N1.IR": 10, "N1.IY": 20, "N1.IB": 40, "OTI_A": 1}
    content = "Tag,Time,Value\n" + "".join(f"{tag},{stamp(0)},{value}\n" for tag, value in tags.items())
    assert first_values(read(tmp_path, content)) == OF_N1


def test_a_log_of_alarms_gives_no_feeder_and_says_so(tmp_path):
    result = read(tmp_path, table({"OTI": 30, "OTI_A": flag, "MOG_A": "0"}))
    assert not result.rows
    assert result.remarks.startswith(LOAD_LEFT_OUT)


@pytest.mark.parametrize(
    ("stray", "is_lost"),
    [("N2 Power", True), ("N2 kW (east side)", True), ("N1 kW max", False), ("Oil", False)],
)
def test_a_load_column_is_not_lost_quietly(tmp_path, stray, is_lost):
    assert (LOAD_LEFT_OUT in read(tmp_path, table({"N1 kW": 5, stray: 7})).remarks) == is_lost


def test_a_name_holds_until_the_next(tmp_path, any_blocks):
    rows = [f"{'' if row else name},{stamp(row)},5\n" for name in ("N1", "N2") for row in range(4)]
    result = read(tmp_path, "Meter,Time,kW\n" + "".join(rows) + ",,\n")
    assert (result.feeders, result.set_aside) == (["N1"] * 4 + ["N2"] * 4, [])


def test_a_remark_in_a_spare_column_keeps_its_row_and_a_slipped_cell_does_not(tmp_path, any_blocks):
    cells = ["1,Good", "2,Good,meter replaced", "3,5,Good"]
    result = read(tmp_path, "Time,Ia,Status\n" + "".join(f"{stamp(n)},{c}\n" for n, c in enumerate(cells)))
    assert (result.amps, result.set_aside) == ([1, 2], [(4, "more cells than headings")])


@pytest.mark.parametrize(
    "preamble",
    [
        "Meter,Start date,End date,Contract kW\n0071,2024-01-15,2024-01-18,250\n",
        "Account,12\nFrom,2024-01-15,1\nTo,2024-01-18,2\n\n",
    ],
)
def test_a_preamble_with_dates_is_not_the_table(tmp_path, preamble):
    result = read(tmp_path, preamble + table({"kW": 5}))
    assert (first_values(result), len(result.rows), result.set_aside) == ({("a", P): 5}, ROWS, [])


UNRELATED = {
    **{"Cost": 0.5, "COST ($)": 0.2, "Price (EUR/kWh)": 0.3, "Price per kWh": 0.3, "Current price": 0.3},
    **{"Year": "2024", "Account": "10077", "S.No": lambda row: row + 1, "Record": lambda row: 900 - row},
    **{"Temperature": 20, "Humidity": 60, "UV": 3, "Pst": 0.4, "Irradiance W/m2": 500, "Rated kW": "900"},
    **{"QC": flag, "Active": flag, "Alarm_A": flag, "Trip IA": "0", "Door V": flag, "Current": "yes"},
    **{"Notes": "checked", "Operator": "Ann", "Current owner": "City", "IT": 4, "Pump A": 3, "Power": "On"},
}
BASES = [
    loads("Ia", "Ib", "Ic"),
    {"kW": 5},
    loads("N1 MW", "N2 MW"),
    {"N1 MW": 5},
    {"Feeder": "N1", "Ia": 10, "Va (kV)": 8, "PF A": 0.9},
    {"Tag": "N1.IA", "Value": 10},
    {"Usage": 5, "Unit": "kW"},
]


@pytest.mark.parametrize("seed", range(70))
def test_unrelated_columns_change_nothing(tmp_path, seed):
    rng, base = random.Random(seed), BASES[seed % len(BASES)]
    columns = [*base.items(), *rng.sample(sorted(UNRELATED.items()), rng.randint(1, 8))]
    rng.shuffle(columns)
    plain, mixed = (
        sorted(read(tmp_path, table(each)).rows, key=lambda row: row["feeder_id"])
        for each in (base, dict(columns))
    )
    assert mixed == plain, [heading for heading, _ in columns]
