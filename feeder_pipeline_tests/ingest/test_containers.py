import bz2
import io
import lzma
import random
import tarfile
import zipfile
from datetime import date, datetime, time

import pytest

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.containers.opening import open_tables
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import Header
from feeder_pipeline.study.file_settings import FileSettings
from feeder_pipeline_tests.ingest.packing import (
    FIND_FEEDER,
    as_csv,
    as_gzip,
    as_parquet,
    as_xls,
    as_xlsx,
    as_zip,
    tables,
)

ROWS = [["feeder", "amps"], ["007", 1.5], ["São João", 2.25]]
CSV = as_csv(ROWS)
WORKBOOKS = pytest.mark.parametrize("as_workbook", [as_xlsx, as_xls])


def as_ods(rows):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    return as_zip(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="Sheet1">{body}</table:table>',
        }
    )


PACKERS = {
    "text": as_csv,
    "gzip": lambda rows: as_gzip(as_csv(rows)),
    "zip": lambda rows: as_zip({"x.csv": as_csv(rows)}),
    "parquet": as_parquet,
    "xlsx": lambda rows: as_xlsx({"Sheet1": rows}),
    "xls": lambda rows: as_xls({"Planilha1": rows}),
    "ods": as_ods,
    "gzip in zip": lambda rows: as_zip({"x.csv.gz": as_gzip(as_csv(rows))}),
    "parquet in gzip": lambda rows: as_gzip(as_parquet(rows)),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_a_container_is_known_by_its_bytes(tmp_path, kind):
    (table,) = tables(tmp_path, PACKERS[kind](ROWS), "x.xls")
    assert (table.source.name, table.headings) == ("x", ["feeder", "amps"])
    assert list(table.rows.values()) == [["007", "1.5"], ["São João", "2.25"]]


@pytest.mark.parametrize("name", ["13.8kV north.csv.gz", "13.8kV north.GZ", "13.8kV north"])
def test_a_name_loses_only_its_suffixes(tmp_path, name):
    assert tables(tmp_path, as_gzip(CSV), name)[0].source.name == "13.8kV north"


@pytest.mark.parametrize("kind", ["gzip", "zip"])
def test_a_packed_table_can_be_looked_through_while_it_is_read(tmp_path, any_blocks, kind):
    numbers = [str(number) for number in random.Random(1).sample(range(10**12), 30)]
    (tmp_path / "x").write_bytes(
        PACKERS[kind]([["feeder", "note"], *([n, random.Random(n).randbytes(20).hex()] for n in numbers)])
    )
    for table in open_tables(Source(tmp_path / "x", "x", FileSettings()), lambda _: FIND_FEEDER):
        pairs = list(zip(table.chunks(), table.chunks(), strict=True))
    for chunks in zip(*pairs, strict=True):
        assert [cell for chunk in chunks for cell in chunk.columns[0].to_pylist()] == numbers


def test_zip_members(tmp_path):
    members = {
        "north/": b"",
        "north\\F2.parquet": as_parquet(ROWS),
        "./F1.csv": CSV,
        "__MACOSX/north/F1.csv": b"\0\5",
        "manual.pdf": b"%PDF",
        "south.xlsx": as_xlsx({"Hoja1": ROWS, "F4": ROWS}),
    }
    found = tables(tmp_path, as_zip(members), "x.zip")
    assert [(table.source.part, table.source.name) for table in found] == [
        ("./F1.csv", "F1"),
        ("north/F2.parquet", "F2"),
        ("south.xlsx/Hoja1", "south"),
        ("south.xlsx/F4", "F4"),
    ]
    assert [remark for table in found for remark in table.remarks] == [
        "'__MACOSX/north/F1.csv' in the archive is skipped: hidden.",
        "'manual.pdf' in the archive is skipped: not a data file.",
    ]
    assert found[3].source.pattern == '"x.zip"'
    assert str(found[3].source.refusal("no.", line=2)) == "relays/x.zip, south.xlsx/F4, line 2: no."


@pytest.mark.parametrize("encoding", ["utf-8", "cp850"])
def test_member_names_without_a_declared_encoding(tmp_path, encoding):
    name = "São".encode(encoding)
    content = as_zip({"Q" * len(name) + ".csv": CSV}).replace(b"Q" * len(name), name)
    assert tables(tmp_path, content)[0].source.name == "São"


@WORKBOOKS
def test_typed_cells(tmp_path, as_workbook):
    cells = {
        "7": 7.0,
        "0.3": 0.1 + 0.2,
        "1.234": 1.234,
        "2024-01-31": date(2024, 1, 31),
        "2024-01-31 18:05:00": datetime(2024, 1, 31, 18, 5),
        "2024-01-31 18:05:43.135": datetime(2024, 1, 31, 18, 5, 43, 135000)
        if as_workbook is as_xlsx
        else (45322 + 65143.135 / 86400, "yyyy-mm-dd hh:mm"),
        "2024-02-01 00:00:00": (45322.9999999, "yyyy-mm-dd hh:mm"),
        "00:00": time(0),
        "00:15": (0.0104166, "hh:mm"),
        "00:15:30": time(0, 15, 30),
        'a "b", c': 'a "b",\nc',
    }
    midnights = [(1, "hh:mm"), (1, "[h]:mm"), (0.9999999, "hh:mm"), (1.000000000001, "hh:mm")]
    rows = [[], [None, "Title"], [None, "feeder"], *([None, cell] for cell in (*cells.values(), *midnights))]
    (table,) = tables(tmp_path, as_workbook({"Data": rows}))
    assert table.rows == {line: [text] for line, text in enumerate([*cells, *["24:00"] * 4], 4)}


@WORKBOOKS
def test_every_sheet_is_a_table(tmp_path, as_workbook):
    sheets = {"Notes": [["Read me"], ["by", "Ana"]], "12": [*ROWS, ["A", 1, None, "check"]], "Tabelle3": []}
    notes, feeder, empty = tables(tmp_path, as_workbook(sheets), encoding="cp1251")
    assert (notes.headings, empty.headings, empty.source.name) == (["by", "Ana"], [], "x")
    assert (feeder.source.name, feeder.rows[3][0], feeder.rows[4]) == (
        "12",
        "São João",
        ["A", "1", "", "check"],
    )


def test_a_sum_of_quarter_hours_that_falls_just_short_of_a_day(tmp_path):
    (table,) = tables(tmp_path, as_xlsx({"F": [["feeder", (0, "hh:mm"), (1 - 1e-15, "hh:mm"), 0.999999999]]}))
    assert table.headings == ["feeder", "00:00", "24:00", "0.999999999"]


def test_error_cells_and_merged_cells(tmp_path):
    def finish(sheet):
        sheet.merge_range("B3:B4", "F1")
        sheet.write_formula("C3", "=NA()", None, "#N/A")
        sheet.write_formula("C5", "=1/0", None, "#DIV/0!")

    (table,) = tables(tmp_path, as_xlsx({"A&B": [[], [None, "feeder", "amps"]]}, finish))
    assert table.rows == {3: ["F1", "#N/A"], 4: ["F1", ""], 5: ["", "#DIV/0!"]}


@pytest.mark.parametrize(("other", "settings"), [("2,5", {}), (2, {"decimal": ","})])
def test_a_typed_number_cannot_be_taken_for_thousands(tmp_path, other, settings):
    (table,) = tables(tmp_path, as_xlsx({"F": [["feeder"], [1.234], [other]]}), **settings)
    assert table.rows[2] == ["1.2340"]


@pytest.mark.parametrize(
    ("text", "first", "cells"),
    [
        ("16/07/2013 19:34;35,08999634\n" * 3, 1, ["16/07/2013 19:34", "35,08999634"]),
        ("Rio, RJ, 1, 2\n" * 4 + "16/07/2013 19:34;35,1\n" * 2, 5, ["16/07/2013 19:34", "35,1"]),
        ("Jul 16, 2013\t35,1\n" * 2, 1, ["Jul 16, 2013", "35,1"]),
        ("A|1,2013-07-16 19:34\n" * 2, 1, ["A|1", "2013-07-16 19:34"]),
        ("sep=;\r\n1,5,2;a\r\n", 1, ["1,5,2", "a"]),
        ('\ufeff"sep=|"\n1;2|a\n', 1, ["1;2", "a"]),
    ],
)
def test_the_delimiter_of_a_file_without_a_header(tmp_path, text, first, cells):
    (table,) = tables(tmp_path, text.encode(), finder=lambda rows: Header(["a", "b"], None, first))
    assert next(iter(table.rows.values())) == cells


def as_tar():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return buffer.getvalue()


def with_password(archive):
    flags = archive.index(b"PK\x01\x02") + 8
    return archive[:flags] + b"\x01" + archive[flags + 1 :]


REFUSALS = {
    "web page or XML": b"\r\n<html><table><tr><td>feeder",
    "save it as xlsx": '<?xml version="1.0"?><Workbook>'.encode("utf-16"),
    "7z archives": b"7z\xbc\xaf\x27\x1c",
    "a.rar: rar archives": as_zip({"a.rar": b"Rar!\x1a\x07"}),
    "bzip2 archives": bz2.compress(CSV),
    "xz archives": lzma.compress(CSV),
    "tar archives": as_gzip(as_tar()),
    "password": with_password(as_zip({"a.csv": CSV})),
    "unusual way": as_zip({"a.csv": CSV}, zipfile.ZIP_BZIP2),
    "no data file": as_zip({}),
    "another document": as_zip({"[Content_Types].xml": "", "word/document.xml": ""}),
    "damaged": as_gzip(CSV)[:-9],
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_read_is_named(tmp_path, message):
    with pytest.raises(UnreadableFile, match=f"^relays/x.dat.*{message}"):
        tables(tmp_path, REFUSALS[message])


def damage(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 3, 10])):
        at, size = chance.randrange(len(content) + 1), chance.choice([1, 1, 4, 60])
        content[at : at + size] = chance.choice([chance.randbytes(size), bytes(size), b"\xff" * size, b""])
    return bytes(content[: chance.randrange(len(content))] if chance.random() < 0.1 else content)


def damage_inside(workbook, chance):
    """Damage that the archive's checksums do not show."""
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name = chance.choice([name for name in members if "sheet" in name or "content" in name or "book" in name])
    return as_zip(members | {name: damage(members[name], chance)})


@pytest.mark.parametrize("rounds", [1, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", PACKERS)
def test_damage_gives_rows_or_one_line(tmp_path, kind, rounds):
    sound = PACKERS[kind]([ROWS[0], *([f"São {n}", n / 8] for n in range(40))])
    refusals = []
    for seed in range(rounds * (8 if kind in ("xlsx", "xls", "ods") else 100)):
        spoil = damage_inside if kind in ("xlsx", "ods") and seed % 2 else damage
        try:
            tables(tmp_path, spoil(sound, random.Random(seed)))
        except UnreadableFile as error:
            refusals.append(str(error))
    assert refusals
    assert all(text.startswith("relays/x.dat") and len(text.splitlines()) == 1 for text in refusals)
