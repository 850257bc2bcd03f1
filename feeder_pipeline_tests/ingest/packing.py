"""Writes rows in each container, and opens a file as its tables."""

import gzip
import io
import zipfile
from datetime import date, datetime, time, timedelta
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter
import xlwt

from feeder_pipeline.ingest.containers.opening import open_tables
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import first_row_that
from feeder_pipeline.study.file_settings import FileSettings

FORMATS = {datetime: "yyyy-mm-dd hh:mm", date: "yyyy-mm-dd", time: "hh:mm", timedelta: "[h]:mm"}
FIND_FEEDER = first_row_that(lambda cells: "feeder" in cells)


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def as_gzip(content):
    return gzip.compress(content, mtime=0)


def as_zip(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return buffer.getvalue()


def as_parquet(rows):
    buffer = io.BytesIO()
    pq.write_table(pa.table(list(zip(*rows[1:], strict=True)), names=rows[0]), buffer)
    return buffer.getvalue()


def _cells(rows):
    """A cell is a value, None, or a value and its format."""
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell is not None:
                yield (
                    row,
                    column,
                    *(cell if isinstance(cell, tuple) else (cell, FORMATS.get(type(cell), "General"))),
                )


def as_xlsx(sheets, finish=lambda sheet: None):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2024, 1, 1)})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, column, value, form in _cells(rows):
                sheet.write(row, column, value, book.add_format({"num_format": form}))
            finish(sheet)
    return buffer.getvalue()


def as_xls(sheets):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, column, value, form in _cells(rows):
            sheet.write(row, column, value, xlwt.easyxf(num_format_str=form))
    book.save(buffer)
    return buffer.getvalue()


def tables(folder, content, name="x.dat", finder=FIND_FEEDER, **settings):
    (folder / name).write_bytes(content)
    found = []
    for table in open_tables(
        Source(folder / name, f"relays/{name}", FileSettings(**settings)), lambda _: finder
    ):
        rows = {
            line: list(cells)
            for chunk in table.chunks()
            for line, cells in zip(
                chunk.lines.tolist(), chunk.cells(pa.array(range(len(chunk.lines)), pa.int64())), strict=True
            )
        }
        assert sum(len(chunk.lines) for chunk in table.chunks()) == len(rows)
        found.append(
            SimpleNamespace(source=table.source, headings=table.headings, rows=rows, remarks=table.remarks)
        )
    return found
