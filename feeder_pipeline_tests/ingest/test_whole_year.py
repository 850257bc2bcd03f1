"""A simulated year, clock changes included, reads back equal from every layout and date spelling."""

import numpy as np
import pandas as pd
import pytest

from feeder_pipeline.ingest.files import find_files
from feeder_pipeline.ingest.read import read_file
from feeder_pipeline.study.settings import Settings

ZONES = ("Europe/Berlin", "America/Chicago", "Australia/Sydney", "Europe/London")
HOUR = pd.Timedelta("1h")


class Year:
    """Hourly net load in kW, which is sometimes export."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.zone, year = ZONES[seed % len(ZONES)], random.integers(2015, 2025)
        self.starts = pd.date_range(f"{year}-01-01", f"{year + 1}-01-01", freq="h", tz=self.zone)[:-1]
        self.kw = random.integers(-200, 2000, len(self.starts))
        self.wall = self.starts.tz_localize(None)
        self.time, self.end = text(self.starts), text(self.starts + HOUR)
        self.date, self.hour = self.time.str[:10], self.wall.hour.to_numpy()
        self.number = self.date.groupby(self.date).cumcount() + 1
        self.imported, self.exported = self.kw.clip(min=0), (-self.kw).clip(min=0)

    def at(self, hours):
        return text(self.starts.tz_convert("UTC") + hours * HOUR)


def text(times):
    return pd.Series(np.datetime_as_string(times.tz_localize(None).to_numpy(), "m")).str.replace("T", " ")


def table(*columns):
    frame = pd.concat([pd.Series(cells, name=name) for name, cells in columns], axis=1)
    return frame.to_csv(index=False)


def beside_load(year, *columns):
    return table(*columns, ("kW", year.kw))


def in_two_rows(year, heading, names, value):
    values = np.transpose([year.imported, year.exported]).ravel()
    return table(
        ("Time", np.repeat(year.time.to_numpy(), 2)), (heading, names * len(year.kw)), (value, values)
    )


def day_per_row(year):
    days = pd.DataFrame({"Date": year.date, "Unit": "kW", "hour": year.number, "kw": year.kw})
    return days.pivot(index=["Date", "Unit"], columns="hour", values="kw").add_prefix("HE").to_csv()


def aligned(year):
    rows = (
        f"{n:<6}{t[:10]}  {t[11:]}:00 {kw:9.3f}\n"
        for n, (t, kw) in enumerate(zip(year.time, year.kw, strict=True))
    )
    return (
        "FEEDER N1     Date: 01/19/2024    Time: 08:00:00\n\n#     DATE        TIME            kW\n"
        + "".join(rows)
    )


def nem12(year):
    lead = int(year.at(10)[0][11:13])
    dates = year.at(10 - lead)[::24].str[:10].str.replace("-", "").tolist()
    dates.append(f"{pd.Timestamp(dates[-1]) + 24 * HOUR:%Y%m%d}")
    lines = ["100,NEM12,202401190900,MDP,NSP"]
    for suffix, values in (("E1", year.imported), ("B1", year.exported)):
        cells = np.reshape([""] * lead + list(map(str, values)) + [""] * (24 - lead), (-1, 24))
        lines.append(f"200,N1,E1B1,1,{suffix},N1,M1,kWh,60,")
        lines += [f"300,{date},{','.join(day)},A,,,," for date, day in zip(dates, cells, strict=True)]
    return "\n".join([*lines, "900\n"])


def green_button(year):
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>3600</duration><start>{start}</start></timePeriod>"
        f"<value>{kw}</value></IntervalReading>"
        for start, kw in zip(year.starts.as_unit("s").asi8, year.kw, strict=True)
    )
    kind = "<flowDirection>4</flowDirection><powerOfTenMultiplier>3</powerOfTenMultiplier><uom>72</uom>"
    entries = (
        f"<entry><content><{n}>{c}</{n}></content></entry>"
        for n, c in (("ReadingType", kind), ("IntervalBlock", readings))
    )
    return f"<feed>{''.join(entries)}</feed>"


LAYOUTS = {
    "plain": lambda y: beside_load(y, ("Time", y.time)),
    "interval ends": lambda y: beside_load(y, ("Period ending", y.end)),
    "hours 1 to 25": lambda y: beside_load(y, ("Date", y.date), ("Hour Ending", y.number)),
    "hours by the wall clock": lambda y: beside_load(y, ("Date", y.date), ("HE", y.hour + 1)),
    "hours from 0": lambda y: beside_load(y, ("Date", y.date), ("Hour", y.hour)),
    "periods": lambda y: beside_load(y, ("Date", y.date), ("Period", y.number)),
    "HHMM": lambda y: beside_load(y, ("Date", y.date), ("Time", y.hour * 100)),
    "HHMMSS": lambda y: beside_load(y, ("Date", y.date.str.replace("-", "")), ("Time", y.hour * 10000)),
    "five columns": lambda y: beside_load(
        y, *((name, getattr(y.wall, name)) for name in ("year", "month", "day", "hour", "minute"))
    ),
    "range": lambda y: beside_load(y, ("From - to", y.time + " - " + y.end)),
    "short range": lambda y: beside_load(y, ("Time", y.time + "-" + y.end.str[11:])),
    "range of clocks": lambda y: beside_load(
        y, ("Date", y.date), ("Time", y.time.str[11:] + " to " + y.end.str[11:])
    ),
    "offset in heading": lambda y: beside_load(y, ("Time (UTC-03:30)", y.at(-3.5))),
    "standard time in heading": lambda y: beside_load(y, ("Time (AEST)", y.at(10))),
    "zone in heading": lambda y: beside_load(
        y, ("Time (Europe/Oslo)", text(y.starts.tz_convert("Europe/Oslo")))
    ),
    "loose zone in heading": lambda y: beside_load(
        y, ("Time (CET)", text(y.starts.tz_convert("Europe/Oslo")))
    ),
    "zone column": lambda y: beside_load(y, ("Time", y.at(2)), ("UTC offset", ["+02:00"] * len(y.kw))),
    "time per tag": lambda y: table(
        ("Time", y.time),
        ("Import kW", y.imported),
        ("Time", y.time.to_numpy()[::-1]),
        ("Export kW", y.exported[::-1]),
    ),
    "export column": lambda y: table(("Time", y.time), ("Import kW", y.imported), ("Export kW", y.exported)),
    "negative export": lambda y: table(
        ("Time", y.time), ("Import kW", y.imported), ("Export kW", -y.exported)
    ),
    "export tag": lambda y: in_two_rows(y, "Tag", ["Import kW", "Export kW"], "Value"),
    "direction column": lambda y: in_two_rows(y, "Flow", ["Delivered", "Received"], "kW"),
    "day per row": day_per_row,
    "aligned": aligned,
    "NEM12": nem12,
    "Green Button": green_button,
}
ENGLISH = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
DATES = [
    ("{d:02}.{m:02}.{y} ", ENGLISH),
    ("{m}/{d}/{y} ", ENGLISH),
    ("{d:02}{name}{y} ", ENGLISH.upper()),
    ("{d:02}{name}{y}:", ENGLISH.upper()),
    ("{name} {d}, {y} ", ENGLISH),
    ("{d} {name} {y} ", "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."),
    ("{d}. {name} {y} ", "Jän Feb März Apr Mai Juni Juli Aug Sept Okt Nov Dez"),
    ("{d} de {name} de {y} ", "ene feb mar abr may jun jul ago sept oct nov dic"),
    ("{d:02}{name}{y} ", "JAN FEV MAR ABR MAI JUN JUL AGO SET OUT NOV DEZ"),
    ("{d}-{name}-{y} ", "gen feb mar apr mag giu lug ago set ott nov dic"),
    ("{d}-{name}-{y} ", "jan feb mrt apr mei jun jul aug sep okt nov dec"),
    ("{d} {name} {y} ", "sty lut mar kwi maj cze lip sie wrz paź lis gru"),
]


def assert_reads_back(folder, year, content):
    (folder / "a.csv").write_text(content, encoding="utf-8")
    (file,), _ = find_files(folder)
    batches = list(read_file(file, Settings(timezone=year.zone)))
    assert not sum(batch.set_aside.num_rows for batch in batches)
    found = pd.concat([batch.readings.to_pandas() for batch in batches if batch.readings.num_rows])
    found = found.dropna(subset="active_power_kw").sort_values("timestamp")
    assert found["feeder_id"].nunique() == 1
    np.testing.assert_array_equal(found["timestamp"].astype("int64"), year.starts.as_unit("us").asi8)
    np.testing.assert_allclose(found["active_power_kw"], year.kw)


@pytest.fixture(scope="module")
def years():
    return [Year(seed) for seed in range(len(ZONES))]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout(tmp_path, years, layout):
    year = years[list(LAYOUTS).index(layout) % len(years)]
    assert_reads_back(tmp_path, year, LAYOUTS[layout](year))


@pytest.mark.parametrize(("form", "months"), DATES)
def test_each_date_spelling(tmp_path, years, form, months):
    year, names = years[DATES.index((form, months)) % len(years)], months.split()
    days = {
        f"{day:%Y-%m-%d}": form.format(d=day.day, m=day.month, y=day.year, name=names[day.month - 1])
        for day in year.wall.normalize().unique()
    }
    assert_reads_back(
        tmp_path, year, beside_load(year, ("Time", year.date.map(days) + year.time.str[11:] + ":00"))
    )
