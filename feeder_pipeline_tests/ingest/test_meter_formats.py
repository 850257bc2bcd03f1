"""NEM12 and Green Button."""

import pytest

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.containers import espi
from feeder_pipeline_tests.ingest.reading import read

P, Q = "active_power_kw", "reactive_power_kvar"
EIGHT = 1705305600


def register(suffix, unit, minutes, value, quality="A"):
    values = f"{value}," * (1440 // minutes)
    return f"200,N1,E1E2B1Q1,1,{suffix},N1,M1,{unit},{minutes},\n300,20240115,{values}{quality},,,,\n"


NEM12 = (
    "100,NEM12,202401190900,MDP,NSP\n"
    + register("E1", "kWh", 30, 10, "V")
    + "400,1,47,A,,\n400,48,48,N,,\n"
    + register("E2", "Wh", 30, 500)
    + register("B1", "KWH", 30, 3)
    + register("Q1", "kVArh", 30, 2)
    + "300,20240116,1,2\n900\n"
)


def test_nem12_registers_add_up_to_net_power(tmp_path):
    result = read(tmp_path, NEM12, timezone="Australia/Sydney")
    assert [row[P] for row in result.rows if row[P] is not None] == [15] * 47
    assert [row[Q] for row in result.rows if row[Q] is not None] == [4] * 48
    assert (min(result.times), set(result.feeders)) == ("2024-01-14 14:00", {"N1"})
    assert sum(row["bad_status"] > 0 for row in result.rows) == 1
    assert result.set_aside == [(12, "not 48 values and a quality")]


def entry(kind, address, body="", *related, title=""):
    links = "".join(f'<link rel="related" href="{link}"/>' for link in related)
    content = f'<content><espi:{kind} xmlns:espi="http://naesb.org/espi">{body}</espi:{kind}></content>'
    return f'<entry><link rel="self" href="{address}"/>{links}<title>{title}</title>{content}</entry>\n'


def series(point, number, kind, seconds, *values):
    meter = f"UsagePoint/{point}/MeterReading/{number}"
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>{seconds}</duration><start>{EIGHT + at * seconds}</start>"
        f"</timePeriod><value>{value}</value></IntervalReading>"
        for at, value in enumerate(values)
    )
    block = entry("IntervalBlock", f"{meter}/IntervalBlock/1", readings)
    return block + entry("MeterReading", meter, "", f"{meter}/IntervalBlock", f"ReadingType/{kind}")


GREEN_BUTTON = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<feed xmlns="http://www.w3.org/2005/Atom">\n'
    + entry("UsagePoint", "UsagePoint/1", title="North")
    + entry("UsagePoint", "UsagePoint/2", title="South")
    + series(1, 1, "in", 86400, 999999)
    + series(1, 2, "in", 900, 1000, 2000)
    + series(1, 3, "out", 900, 0, 3000)
    + series(2, 1, "in", 3600, 5000)
    + series(2, 2, "gas", 3600, 7)
    + entry("ReadingType", "ReadingType/out", "<flowDirection>19</flowDirection><uom>72</uom>")
    + entry("ReadingType", "ReadingType/in", "<flowDirection>1</flowDirection><uom>72</uom>")
    + entry("ReadingType", "ReadingType/gas", "<uom>169</uom>")
    + "</feed>\n"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_green_button_follows_its_links(tmp_path, encoding):
    result = read(tmp_path, GREEN_BUTTON.encode(encoding))
    found = [
        (row["feeder_id"], f"{row['timestamp']:%H:%M}", row[P]) for row in result.rows if row[P] is not None
    ]
    assert found == [("North", "08:00", 4), ("North", "08:15", -4), ("South", "08:00", 5)]
    assert "2 readings are not used" in result.remarks


REFUSED = {
    "DOCTYPE": GREEN_BUTTON.replace("<feed", '<!DOCTYPE feed [<!ENTITY n "North">]><feed'),
    "damaged": GREEN_BUTTON[:-20],
    "nested over": GREEN_BUTTON.replace("</feed>", "<a>" * 200),
    "no interval readings": GREEN_BUTTON.replace("<uom>72</uom>", ""),
}


@pytest.mark.parametrize("message", REFUSED)
def test_xml_that_is_refused(tmp_path, message):
    with pytest.raises(UnreadableFile, match=message):
        read(tmp_path, REFUSED[message])


@pytest.mark.parametrize("limit", ["MAX_XML_READINGS", "MAX_XML_ITEMS"])
def test_xml_past_a_limit(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(espi, limit, 3)
    with pytest.raises(UnreadableFile, match="over 3 "):
        read(tmp_path, GREEN_BUTTON)
