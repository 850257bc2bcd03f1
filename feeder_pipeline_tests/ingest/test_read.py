import io
import random
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.study.channels import channel_bit
from feeder_pipeline_tests.ingest.reading import HEADER, read

PLAIN = HEADER + "São João,2024-01-13 08:00,1234.5\n007,2024-01-13 08:05,-2\n"
FORMS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "Windows-1252": PLAIN.encode("cp1252"),
    "split accents": PLAIN.replace("ã", "a\u0303"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "empty rows": PLAIN.replace("\n", "\n\n,,\n"),
    "tabs": PLAIN.replace(",", "\t"),
    "decimal comma": PLAIN.replace(",", ";").replace("1234.5", "1.234,5"),
    "thousands": PLAIN.replace("1234.5", '"1,234.5"'),
    "minus behind": PLAIN.replace("-2", "2-"),
    "spaces": PLAIN.replace(",", " , "),
    "trailing delimiter": PLAIN.replace("\n", ",\n"),
    "title": "Export; of, today\n\n" + PLAIN,
    "headings": PLAIN.replace(HEADER, "Feeder ID,TIMESTAMP,Current A (amps)\n"),
}


def parquet(**columns):
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream)
    return stream.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_readings(tmp_path, any_blocks, form):
    result = read(tmp_path, FORMS[form])
    assert result.feeders == ["São João", "007"]
    assert result.times == ["2024-01-13 08:00", "2024-01-13 08:05"]
    assert (result.amps, result.set_aside) == ([1234.5, -2], [])


def test_names_stay_text(tmp_path, any_blocks):
    names = ["007", "NA", "1e3", "O'Brien", "A|B", "../x", "=1+1", "<b>São João</b>"]
    assert read(tmp_path, HEADER + "".join(f"{name},2024-01-01,1\n" for name in names)).feeders == names


def test_a_status_is_marked_and_an_empty_cell_is_not(tmp_path, any_blocks):
    cells = ["Bad", "I/O Timeout", "#N/A", "-9999", "inf", "3.4e38", "", "NaN", "-9998"]
    result = read(tmp_path, HEADER + "".join(f"F,2024-01-01,{cell}\n" for cell in cells))
    assert result.amps == [None] * 8 + [-9998]
    assert [row["bad_status"] for row in result.rows] == [channel_bit("current_a_amps")] * 6 + [0] * 3
    assert "'I/O Timeout'" in result.remarks


def test_rows_set_aside_keep_their_line_and_cause(tmp_path, any_blocks):
    rows = ["F,1970-01-01,1", "", "F,2024-02-30,2", ",2024-01-01,3", HEADER.strip(), "F,2024-01-01,4,5"]
    result = read(tmp_path, HEADER + "\n".join([*rows, '"F,2024-01-01,6', "F,2099-01-01,7", "F,2024-0"]))
    assert [row["line"] for row in result.rows] == [2, 9]
    assert result.set_aside == [
        (4, "unreadable timestamp"),
        (5, "no feeder"),
        (6, "repeated header"),
        (7, "more cells than headings"),
        (8, "unmatched quotation mark"),
        (10, "line cut short"),
    ]


@pytest.mark.parametrize(("last", "set_aside"), [("12", [(42, "line cut short")]), ("9.25", [])])
def test_a_file_cut_inside_its_last_number(tmp_path, last, set_aside):
    content = HEADER + "F,2024-01-01,123.45\n" * 40 + f"F,2024-01-01,{last}"
    assert read(tmp_path, content).set_aside == set_aside


def test_the_decimal_mark_comes_from_later_rows_or_the_settings(tmp_path, any_blocks):
    content = HEADER.replace(",", ";") + "F;2024-01-01;1.234\n"
    assert read(tmp_path, content + "F;2024-01-02;0,5\n").amps == [1234, 0.5]
    assert read(tmp_path, content, files=[{"decimal": "."}]).amps == [1.234]
    with pytest.raises(UnreadableFile, match=r'line 2.*decimal = ","'):
        read(tmp_path, content)


def test_another_script_needs_its_code_page(tmp_path):
    content = (HEADER + "Север,2024-01-01,1\n").encode("cp1251")
    assert read(tmp_path, content, files=[{"encoding": "cp1251"}]).feeders == ["Север"]
    with pytest.raises(UnreadableFile, match="encoding ="):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "feeders", [[7, 7, None], [7.0, 7.0, float("nan")], pa.array(["7", "7", None]).dictionary_encode()]
)
def test_parquet(tmp_path, feeders):
    content = parquet(
        feeder_id=feeders, timestamp=[datetime(2024, 1, 1)] * 3, current_a_amps=[1, float("nan"), 3]
    )
    result = read(tmp_path, content, timezone="America/Fortaleza")
    assert (result.feeders, result.amps, result.set_aside) == (["7", "7"], [1, None], [(3, "no feeder")])
    assert result.times == ["2024-01-01 03:00"] * 2


def test_remarks(tmp_path):
    remarks = read(tmp_path, HEADER.strip() + ",curent_b_amps\n").remarks
    assert "Did you mean 'current_b_amps'?" in remarks
    assert "no rows" in remarks


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n", "line 1: found the columns 'a, b'"),
        (b"PK\x03\x04\x00", "damaged"),
        (b"PAR1 and no more", "damaged"),
        (HEADER + "F,noon,1\n", "line 2: no row can be read"),
        (HEADER.strip() + ",CURRENT_A_AMPS\n", "two columns"),
        (PLAIN + "feeder_id,timestamp,current_b_amps\n", "line 4: a second header"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(UnreadableFile, match=f"^relays/a.csv.*{message}"):
        read(tmp_path, content)


def test_random_damage_gives_readings_or_one_line(tmp_path):
    generator = random.Random(1)
    samples = [form.encode() if isinstance(form, str) else form for form in FORMS.values()]
    samples.append(parquet(feeder_id=["F"], timestamp=[datetime(2024, 1, 1)], current_a_amps=[1.0]))
    for _ in range(400):
        content = bytearray(generator.choice(samples))
        for _ in range(generator.randint(1, 4)):
            start = generator.randrange(len(content))
            content[start : start + generator.randint(0, 3)] = [generator.choice(b'",;\n\r\0\xff\xc3 9-:/.')]
        try:
            assert all(read(tmp_path, bytes(content), timezone="Europe/Lisbon").feeders)
        except UnreadableFile as error:
            assert len(str(error).splitlines()) == 1
