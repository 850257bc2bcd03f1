"""Times given as numbers or ranges, stated zones, changing intervals, and parts of a power in separate rows."""

import pandas as pd
import pytest

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.times.spellings import date_meanings
from feeder_pipeline_tests.ingest.reading import read

D, CHICAGO = "2024-01-15", "America/Chicago"


def power(folder, content, timezone=None, **file_settings):
    result = read(folder, content, files=[file_settings], **({"timezone": timezone} if timezone else {}))
    pairs = zip(result.times, (row["active_power_kw"] for row in result.rows), strict=True)
    return {time[5:]: kw for time, kw in pairs if kw is not None}


def numbered(heading, day, numbers):
    return f"Date,{heading},kW\n" + "".join(f"{day},{number},{at}\n" for at, number in enumerate(numbers))


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("2024-11-03", [1, 2, 25, *range(3, 25)], "2024-11-03 05:00"),
        ("2024-11-03", ["01", "02", "02X", *range(3, 25)], "2024-11-03 05:00"),
        ("2024-11-03", range(25), "2024-11-03 05:00"),
        ("2024-03-10", [1, *range(3, 25)], "2024-03-10 06:00"),
    ],
)
def test_how_markets_number_the_day_of_a_clock_change(tmp_path, day, hours, first):
    heading = "Hour" if 0 in hours else "Hour Ending"
    times = pd.date_range(first, periods=len(hours), freq="h").strftime("%m-%d %H:%M")
    assert power(tmp_path, numbered(heading, day, hours), CHICAGO) == {t: at for at, t in enumerate(times)}


@pytest.mark.parametrize(
    ("heading", "cells", "settings"),
    [
        ("Trading Interval", range(1, 97), {}),
        ("Period", range(96), {}),
        ("Period", range(1, 7), {"interval": "15min"}),
        ("Period", range(1, 97), {"stamps": "end"}),
        ("Time", [f"{m // 60 * 100 + m % 60:.3E}" for m in range(0, 1440, 15)], {}),
        ("Minute", range(0, 1440, 15), {}),
        ("Time", [f"{m // 60:02}{m % 60:02}" for m in range(15, 1441, 15)], {}),
        ("Delivery Hour,Delivery Interval", [f"{h},{i}" for h in range(1, 25) for i in range(1, 5)], {}),
        ("Hour,Minute", [f"{h},{m}" for h in range(1, 25) for m in (15, 30, 45, 60)], {}),
    ],
)
def test_quarter_hours_as_numbers(tmp_path, heading, cells, settings):
    found = power(tmp_path, numbered(heading, D, cells), **settings)
    assert (len(found), found["01-15 00:00"], found["01-15 01:15"]) == (len(cells), 0, 5)


def test_a_register_is_read_at_the_end_of_a_numbered_hour(tmp_path):
    found = power(tmp_path, f"Date,HE,kWh\n{D},1,100\n{D},2,103\n{D},3,110\n", energy="cumulative")
    assert found == {"01-15 01:00": 3, "01-15 02:00": 7}


@pytest.mark.parametrize(
    ("content", "setting"),
    [
        (numbered("Hour", "2024-11-03", range(1, 26)), "timezone"),
        (numbered("Period", D, range(1, 8)), "interval"),
        (f"Time (CST),kW\n{D} 08:00,1\n", "timezone"),
    ],
    ids=["25 hours", "part of a day", "a name of several zones"],
)
def test_what_the_file_leaves_open_is_asked(tmp_path, content, setting):
    with pytest.raises(UnreadableFile, match=f"{setting} = "):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Time", f"{D}T08:00Z/{D}T08:15Z"),
        ("Time", f"{D}T09:00:00+01:00/{D}T09:15:00+01:00"),
        ("Time", f"{D} 08:00 - 08:15 UTC"),
        ("Time", "1/15/2024 2:00 AM to 1/15/2024 2:15 AM"),
        ("MTU (CET/CEST)", "15.01.2024 09:00 - 15.01.2024 09:15"),
        ("MTU", "15/01/2024 09:00:00 (CET) - 15/01/2024 09:15:00 (CET)"),
        ("Time GMT+5:30", f"{D} 13:30"),
        ("Time (EST)", f"{D} 03:00"),
        ("Time (UTC+10)", f"{D} 08:00Z"),
        ("Date,Time (UTC-3)", f"{D},05:00"),
        ("Time", "Mon 15th January 2024 02:00"),
        ("Jahr,Monat,Tag,Zeit", "2024,1,15,02:00"),
    ],
)
def test_eight_o_clock_utc(tmp_path, heading, cell):
    assert power(tmp_path, f"{heading},kW\n{cell},5\n", CHICAGO) == {"01-15 08:00": 5}


def test_the_zone_of_a_heading_can_be_overruled(tmp_path):
    content = "Time (CST),kW\n2024-07-01 08:00,5\n"
    assert power(tmp_path, content, CHICAGO) == {"07-01 14:00": 5}
    assert power(tmp_path, content, CHICAGO, zone_in_heading=False) == {"07-01 13:00": 5}


def test_a_short_name_of_two_months_is_no_date():
    assert not date_meanings("5 jui 2024")


def energy_rows(minutes, *, stamps="start", kwh=lambda length: length):
    ends = pd.Timestamp(D) + pd.to_timedelta(pd.Series(minutes).cumsum(), "min")
    times = ends if stamps == "end" else ends - pd.to_timedelta(minutes, "min")
    return [f"{time},{kwh(length)}\n" for time, length in zip(times, minutes, strict=True)]


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize(
    "minutes", [[30] * 20 + [5] * 40, [15] * 40 + [60] * 12 + [15] * 20, [30] * 30 + [5] * 5]
)
def test_an_interval_that_changes(tmp_path, minutes, stamps):
    rows = energy_rows(minutes, stamps=stamps)
    del rows[10]
    found = power(tmp_path, "Time,kWh\n" + "".join(rows), energy="interval", stamps=stamps)
    assert list(found.values()) == [60] * len(rows)
    assert list(found) == [row[5:16] for at, row in enumerate(energy_rows(minutes)) if at != 10]


def test_missing_rows_are_not_taken_for_a_longer_interval(tmp_path):
    rows = energy_rows([15] * 40 + [30] * 30, kwh=lambda _: 15)
    with pytest.raises(UnreadableFile, match='interval = "15min"'):
        power(tmp_path, "Time,kWh\n" + "".join(rows), energy="interval")


def test_net_power_needs_both_directions_once_both_are_metered(tmp_path):
    rows = (
        "1:00,Import,5",
        "2:00,Import,5",
        "2:00,Export,7",
        "3:00,Import,5",
        "4:00,Export,1",
        "4:00,Import,5",
    )
    found = power(tmp_path, "Time,Channel,kW\n" + "".join(f"{D} {row}\n" for row in rows))
    assert found == {"01-15 01:00": 5, "01-15 02:00": -2, "01-15 04:00": 4}


def test_rows_that_give_only_the_direction_of_flow(tmp_path):
    content = f"Time,Direction,kW\n{D} 1:00,Import,5\n{D} 2:00,Export,7\n{D} 3:00,Import,1\n"
    assert list(power(tmp_path, content).values()) == [5, -7, 1]


def test_phases_of_power_in_rows_are_added_only_when_all_are_there(tmp_path):
    rows = ("1:00,Pa,1", "1:00,Pb,2", "1:00,Pc,4", "2:00,Pa,1", "2:00,Pb,2")
    content = "Time,Tag,Value,Unit\n" + "".join(f"{D} {row},kW\n" for row in rows)
    assert power(tmp_path, content) == {"01-15 01:00": 7}


def test_tags_with_their_own_dates_and_times_may_end_early(tmp_path):
    content = f"Date,Time,N1 kW,Date,Time,N2 kW\n{D},08:00,1,{D},09:00,2\n{D},08:15,3,,,\n"
    result = read(tmp_path, content)
    found = {(row["feeder_id"], f"{row['timestamp']:%H:%M}", row["active_power_kw"]) for row in result.rows}
    assert (found, result.set_aside) == ({("N1", "08:00", 1), ("N2", "09:00", 2), ("N1", "08:15", 3)}, [])


def test_each_time_may_follow_its_value(tmp_path):
    content = f"N1 kW,Time,N2 kW,Time\n1,{D} 08:00,2,{D} 09:00\n"
    assert power(tmp_path, content) == {"01-15 08:00": 1, "01-15 09:00": 2}


def test_a_blank_cell_of_an_aligned_report_moves_no_other(tmp_path):
    content = (
        "\x02RELAY 1, BAY 2    Date: 01/19/2024\n\n"
        "Date and time        IA (A)   IB (A)\n"
        "------------------------------------\n"
        f"{D} 08:00      120.5    118.0\n"
        f"{D} 08:15               119.0\n"
        f"{D} 08:30      121.5    117.0\n\x03"
    )
    rows = read(tmp_path, content).rows
    found = [(row["line"], row["current_a_amps"], row["current_b_amps"]) for row in rows]
    assert found == [(5, 120.5, 118), (6, None, 119), (7, 121.5, 117)]
