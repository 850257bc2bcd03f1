"""The process that `workbook.py` starts. It writes 0.csv, 1.csv, ... beside a workbook and prints the outcome."""

import csv
import json
import re
import sys
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.containers.sheet_scan import LostCells, check_extent, scan_xlsx
from feeder_pipeline.ingest.tables.limits import MAX_SHEETS, MAX_WORKBOOK_MEMORY_BYTES, unpacked_limit

# Times that were filled down a column drift off the second by a few milliseconds.
DRIFT = timedelta(milliseconds=20)
_DAY_ZERO = datetime(1899, 12, 31)
_DECIMAL_COMMA = re.compile(r"\s*[+-]?[\d.]+,\d+")
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_PASSWORD = "the workbook has a password. Save a copy without one."


def write_sheets(path: Path, *, decimal: str) -> list[str]:
    lost = scan_xlsx(path) if path.suffix == ".xlsx" else {}
    book = CalamineWorkbook.from_path(path)
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if not names:
        raise UnreadableFile("the workbook has no sheet of cells. Export it again, or remove it.")
    if len(names) > MAX_SHEETS:
        raise UnreadableFile(f"the workbook has over {MAX_SHEETS:,} sheets. Split it.")
    # One long text can stand in every cell, so what is written counts as unpacked too.
    room = limit = unpacked_limit(path.stat().st_size)
    for index, name in enumerate(names):
        with path.with_name(f"{index}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            for row in _rows(book.get_sheet_by_name(name), lost.get(name, {}), decimal):
                room -= writer.writerow(row)
                if room < 0:
                    raise UnreadableFile(f"it unpacks to over {limit >> 20:,} MB. Save its sheets as CSV.")
    return names


def _rows(sheet: CalamineSheet, lost: LostCells, decimal: str) -> Iterator[list[str]]:
    if sheet.start is None or sheet.end is None:
        return
    check_extent(sheet.name, rows=sheet.end[0] + 1, columns=sheet.width)
    left = sheet.start[1]
    has_commas = decimal == "," or any(
        type(cell) is str and _DECIMAL_COMMA.match(cell) for row in sheet.iter_rows() for cell in row
    )
    # A cell that is merged down several rows, such as a date or a substation, holds for each of them.
    merged_to: dict[int, dict[int, int]] = {}
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or []:
        if 0 <= column - left < sheet.width:
            merged_to.setdefault(top, {})[column - left] = bottom
    held: dict[int, tuple[int, str]] = {}
    for number, cells in enumerate(sheet.iter_rows()):
        texts = [_text(cell, has_commas) for cell in cells]
        for column, stored in lost.get(number, {}).items():
            text = texts[column - left]
            texts[column - left] = "24:00" if text == "00:00" else text or stored
        held = {column: merge for column, merge in held.items() if merge[0] >= number}
        for column, (_, text) in held.items():
            texts[column] = texts[column] or text
        held |= {column: (bottom, texts[column]) for column, bottom in merged_to.get(number, {}).items()}
        yield texts


def _text(cell: object, has_commas: bool) -> str:
    if isinstance(cell, float):
        # The 15 digits that a spreadsheet shows. Among decimal commas, 1.234 would be taken for 1234.
        text = f"{cell:.15g}"
        return f"{text}0" if has_commas and _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(cell, str):
        return " ".join(cell.splitlines())
    if isinstance(cell, time):
        return _clock(datetime.combine(_DAY_ZERO, cell) - _DAY_ZERO)
    if isinstance(cell, timedelta):
        return _clock(cell)
    if isinstance(cell, date):
        midnight = datetime.combine(cell, time())
        since = cell - midnight if isinstance(cell, datetime) else timedelta()
        if midnight.year < 1900 or midnight == datetime(1900, 1, 1):
            # A time of 24:00 or a little more is stored as the first day of the calendar.
            return _clock(since + timedelta(days=1))
        if not isinstance(cell, datetime):
            return cell.isoformat()
        moment = midnight + _steadied(since)
        return moment.isoformat(" ", "milliseconds" if moment.microsecond else "seconds")
    return str(cell)


def _steadied(span: timedelta) -> timedelta:
    whole = timedelta(seconds=round(span.total_seconds()))
    return whole if abs(span - whole) <= DRIFT else span


def _clock(span: timedelta) -> str:
    minutes, millis = divmod(round(abs(_steadied(span)).total_seconds() * 1000), 60_000)
    seconds = f":{millis / 1000:06.3f}".removesuffix(".000") if millis else ""
    return f"{'-' * (span < -DRIFT)}{minutes // 60:02}:{minutes % 60:02}{seconds}"


def _cap_memory() -> None:
    # Elsewhere the process is still apart, and xlsx is measured before it is loaded.
    if sys.platform == "linux":
        import resource

        limits = (MAX_WORKBOOK_MEMORY_BYTES, *resource.getrlimit(resource.RLIMIT_AS))
        cap = min(limit for limit in limits if limit != resource.RLIM_INFINITY)
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _outcome(path: Path, decimal: str) -> dict[str, object]:
    try:
        return {"sheets": write_sheets(path, decimal=decimal)}
    except UnreadableFile as error:
        return {"problem": str(error)}
    except PasswordError:
        return {"problem": _PASSWORD}
    except Exception as error:
        # An xlsx with a password is wrapped in the container of xls.
        is_locked = path.suffix == ".xls" and "EncryptedPackage".encode("utf-16-le") in path.read_bytes()
        return {"problem": _PASSWORD} if is_locked else {"damage": str(error)}


if __name__ == "__main__":
    _cap_memory()
    print(json.dumps(_outcome(Path(sys.argv[1]), sys.argv[2])))
