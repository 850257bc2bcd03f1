"""One table of readings, written in random mixes of the forms that exports have."""

import csv
import io
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.tables.missing_setting import MissingSetting
from feeder_pipeline.study.channels import CHANNELS
from feeder_pipeline_tests.ingest.packing import as_gzip, as_xls, as_xlsx, as_zip
from feeder_pipeline_tests.ingest.reading import read

ZONE = "Europe/Lisbon"
FEEDERS = ["007", "NA", "O'Brien", "São João", "North 2"]
# For each channel: its usual size, and headings with what they multiply it by.
NAMES = {
    "current_a_amps": (
        100,
        {"Ia": 1, "IL1 (A)": 1, "Corrente A (A)": 1, "I_R [kA]": 0.001, "current_a_amps": 1},
    ),
    "current_c_amps": (100, {"IC": 1, "Strom L3": 1, "IV": 1, "Corriente fase T": 1}),
    "voltage_b_kv": (8, {"Vbn": 1000, "Vbc (kV)": 1, "Tensão B (V)": 1000, "UL2": 1}),
    "power_factor_a": (0.6, {"PFa": 1, "cos phi L1": 1, "FP A (%)": 100}),
    "active_power_kw": (2000, {"MW": 0.001, "P (kW)": 1, "Potência Ativa (W)": 1000}),
}
LOCAL_FORMS = ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M", "%d-%b-%y %H:%M"]


def make_readings(rng):
    start = rng.choice(
        [
            datetime(2023, 10, 28, tzinfo=UTC),
            datetime(2024, 3, 30, tzinfo=UTC),
            datetime(2024, 5, 2, tzinfo=UTC),
        ]
    )
    feeders, channels = rng.sample(FEEDERS, rng.randint(1, 3)), rng.sample(sorted(NAMES), rng.randint(1, 4))
    return {
        (feeder, start + timedelta(hours=hour), channel): round(NAMES[channel][0] * rng.uniform(1, 1.5), 3)
        for feeder in feeders
        for hour in range(30)
        for channel in channels
    }


def time_writer(rng):
    """The headings of the time columns, and what gives their cells."""
    form, zone = rng.choice(LOCAL_FORMS), ZoneInfo(ZONE)
    return rng.choice(
        [
            ([rng.choice(["Timestamp", "Data/Hora", "Zeit"])], lambda t: [t.astimezone(zone).strftime(form)]),
            (["Date", "Time"], lambda t: t.astimezone(zone).strftime(form).split(" ", 1)),
            (["Fecha"], lambda t: [t.astimezone(zone).isoformat()]),
            (["time"], lambda t: [int(t.timestamp())]),
            (
                ["Date"],
                lambda t: [
                    round(
                        (t.astimezone(zone).replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(1), 6
                    )
                ],
            ),
        ]
    )


def make_tables(rng, readings):
    """By name, a header and rows."""
    feeders, times, channels = (list(dict.fromkeys(key[at] for key in readings)) for at in range(3))
    times, (clock, when) = times[:: rng.choice([1, -1])], time_writer(rng)
    names = {channel: rng.choice(list(NAMES[channel][1])) for channel in channels}
    headings = [rng.choice([str, str.upper, str.lower])(name) for name in names.values()]

    def cells(feeder, time):
        return [round(readings[feeder, time, c] * NAMES[c][1][names[c]], 7) for c in channels]

    layout = rng.choice(["channels", "file per feeder", "feeders", "tags"])
    if layout == "channels":
        rows = [[feeder, *when(time), *cells(feeder, time)] for time in times for feeder in feeders]
        return {"all": [[rng.choice(["Feeder", "Alimentador", "feeder_id"]), *clock, *headings], *rows]}
    if layout == "file per feeder":
        return {
            name: [[*clock, *headings], *([*when(t), *cells(name, t)] for t in times)] for name in feeders
        }
    if layout == "feeders":
        rows = [
            [*when(time), *(cell for feeder in feeders for cell in cells(feeder, time))] for time in times
        ]
        return {
            "all": [[*clock, *(f"{feeder} {heading}" for feeder in feeders for heading in headings)], *rows]
        }
    rows = [
        [f"{feeder}.{heading}", *when(time), cell, "Good"]
        for feeder in feeders
        for time in times
        for heading, cell in zip(headings, cells(feeder, time), strict=True)
    ]
    return {"all": [["Tag", *clock, "Value", "Quality"], *rows]}


def decorated(rng, table):
    header, *rows = table
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows)), rng.choice([[], header]))
    titles = rng.choice([[], [["Load report"], []], [["Exported", "2024-06-01 10:00"]]])
    return [*titles, header, *rows, *rng.choice([[], [["Total", *[""] * (len(header) - 2), 1]]])]


def as_text(rng, rows):
    delimiter, stream = rng.choice(",;\t"), io.StringIO()
    marks = rng.choice(
        [{ord(","): None}, {}, {ord(","): None, ord("."): ","}, {ord(","): ".", ord("."): ","}]
    )
    writer = csv.writer(stream, delimiter=delimiter, lineterminator=rng.choice(["\n", "\r\n", "\r"]))
    for row in rows:
        is_serial = [isinstance(cell, float) and 45000 < cell < 46000 for cell in row]
        writer.writerow(
            f"{cell:{'' if serial else ','}}".translate(marks) if isinstance(cell, float) else cell
            for cell, serial in zip(row, is_serial, strict=True)
        )
    return stream.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def written(rng, readings, *, workbooks):
    tables = {name: decorated(rng, table) for name, table in make_tables(rng, readings).items()}
    if workbooks:
        return rng.choice([as_xlsx, as_xls])({"About": [["Made by hand"]]} | tables)
    texts = {f"{name}.csv": as_text(rng, rows) for name, rows in tables.items()}
    return rng.choice([bytes, as_gzip])(texts["all.csv"]) if "all" in tables else as_zip(texts)


def read_back(folder, content, **file):
    rows = read(folder, content, timezone=ZONE, files=[file]).rows
    return {(row["feeder_id"], row["timestamp"], c): row[c] for row in rows for c in CHANNELS if row.get(c)}


@pytest.mark.parametrize("seed", range(150))
def test_any_mix_of_forms_reads_back(tmp_path, seed):
    rng = random.Random(seed)
    readings = make_readings(rng)
    content = written(rng, readings, workbooks=seed % 25 == 0)
    try:
        assert read_back(tmp_path, content) == pytest.approx(readings)
    except MissingSetting as refusal:
        # A real ambiguity: the days are 2 and 3 May, or every number has three digits after its mark.
        assert refusal.choices[0].startswith("decimal") or (
            refusal.choices[0].startswith("date_order") and next(iter(readings))[1].month == 5
        )


def test_random_damage_gives_readings_or_one_line(tmp_path):
    rng = random.Random(0)
    for _ in range(200):
        tables = make_tables(rng, make_readings(rng))
        content = bytearray(as_text(rng, decorated(rng, next(iter(tables.values()))[:8])))
        for _ in range(rng.randint(1, 6)):
            start = rng.randrange(len(content))
            content[start : start + rng.choice([0, 1, 3, 20])] = [rng.choice(b'",;\n\r\0\xff 9-:/.()AV%e')]
        try:
            assert all(read(tmp_path, bytes(content), timezone=ZONE).feeders)
        except UnreadableFile as error:
            assert len(str(error).splitlines()) == 1
