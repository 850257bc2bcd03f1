"""NEM12, the interval meter format of the Australian market (AEMO's Meter Data File Format).

A 200 record names a register, each 300 record holds one of its days, and 400 records give that day's qualities.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from feeder_pipeline.ingest.containers.dialect import split_row
from feeder_pipeline.ingest.containers.meter_table import (
    READINGS_IN_CHUNK,
    MeterRun,
    meter_chunk,
    meter_headings,
)
from feeder_pipeline.ingest.containers.text import text_blocks, text_pieces
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import SHOWN_CHARACTERS, Chunk, SetAsideRow
from feeder_pipeline.ingest.times.spellings import date_meanings
from feeder_pipeline.study.file_settings import DecimalMark
from feeder_pipeline.study.units import UNITS

MINUTES_IN_DAY = 1440
LINES_THAT_SHOW_IT = 10
# By the first letter of a suffix: active, then reactive energy. Directions are as the feeder sees them.
_DIRECTIONS = {"E": "import", "B": "export", "Q": "import", "K": "export"}
_QUALITIES = {"A": "actual", "V": "actual", "E": "estimated", "S": "substituted", "F": "substituted"}
_QUALITY = re.compile(r"(?i)[AVESFN]\d{0,2}")
_OPENING = re.compile(
    r'(?i)[" ]*(?:100[" ]*([,;\t|])[" ]*NEM12|200[" ]*([,;\t|])(?:.*\2){6}[" ]*[kM]?(?:W|VAr?)h)'
)


class _Register(NamedTuple):
    meter: str
    suffix: str
    unit: str
    minutes: int


def nem12_delimiter(source: Source) -> str | None:
    """None if the file is not NEM12. Some providers leave the 100 record out."""
    lines = next(text_pieces(source), b"")[:4096].decode(errors="replace").splitlines()
    matches = (_OPENING.match(line[:300]) for line in lines[:LINES_THAT_SHOW_IT])
    return next((match[1] or match[2] for match in matches if match), None)


class Nem12Table:
    def __init__(self, source: Source, delimiter: str) -> None:
        self.source, self._delimiter = source, delimiter
        self.headings = meter_headings("Time (UTC+10)", names_feeders=True)
        self.header_line: int | None = None
        self.usual_decimal: DecimalMark | None = "."
        self.remarks: list[str] = []

    def chunks(self, *, numeric: Collection[int] = (), decimal: DecimalMark = ".") -> Iterator[Chunk]:
        runs: list[MeterRun] = []
        broken: list[SetAsideRow] = []
        register, count = None, 0
        statuses: list[str] = []
        for line, text, cells in self._records():
            if cells[0] == "400":
                _mark(statuses, cells)
                continue
            if count >= READINGS_IN_CHUNK:
                yield meter_chunk(runs, broken, names_feeders=True)
                runs, broken, count = [], [], 0
            statuses = []
            if cells[0] == "200":
                register = self._register(cells, line)
            elif cells[0] not in ("100", "500", "900"):
                day = self._day(register, cells, line, statuses)
                if isinstance(day, str):
                    broken.append((line, day, text[:SHOWN_CHARACTERS]))
                else:
                    runs.append(day)
                count += len(statuses) + 1
        yield meter_chunk(runs, broken, names_feeders=True)

    def _records(self) -> Iterator[tuple[int, str, list[str]]]:
        for first, block in text_blocks(self.source, self.remarks):
            for line, text in enumerate(block.decode().split("\n"), first):
                cells = [cell.strip() for cell in split_row(text, self._delimiter) or [text]]
                # A spreadsheet may have saved the record's number and date as decimals.
                cells[:2] = [re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in cells[:2]]
                if any(cells):
                    yield line, text, cells

    def _register(self, cells: Sequence[str], line: int) -> _Register:
        minutes = int(cells[8]) if len(cells) > 8 and re.fullmatch(r"[0-9]{1,4}", cells[8]) else 0
        if not minutes or MINUTES_IN_DAY % minutes:
            raise self.source.refusal(
                "this 200 record has no interval length. Export the file again.", line=line
            )
        return _Register(meter=cells[1], suffix=cells[4].upper(), unit=cells[7], minutes=minutes)

    def _day(
        self, register: _Register | None, cells: Sequence[str], line: int, statuses: list[str]
    ) -> MeterRun | str:
        """The readings of a 300 record, whose qualities go into `statuses`; or why it has none."""
        if register is None or cells[0] != "300":
            return "not a NEM12 interval record"
        unit, count = UNITS.get(register.unit.casefold()), MINUTES_IN_DAY // register.minutes
        if unit is None or register.suffix[:1] not in _DIRECTIONS:
            return "tag not used"
        if len(cells) < count + 3 or not _QUALITY.fullmatch(cells[count + 2]):
            return f"not {count} values and a quality"
        if (midnight := date_meanings(cells[1]).get(None)) is None:
            return "unreadable timestamp"
        values = np.array([_number(cell) for cell in cells[2 : count + 2]])
        statuses += [_status(cells[count + 2])] * count
        for at in np.flatnonzero(np.isnan(values)).tolist():
            statuses[at] = "invalid" if cells[at + 2] else statuses[at]
        return MeterRun(
            feeder=register.meter,
            direction=f"{_DIRECTIONS[register.suffix[0]]} {register.suffix}",
            unit=unit.name.removesuffix("h"),
            lines=np.full(count, line),
            seconds=midnight // 1_000_000 + np.arange(count) * register.minutes * 60,
            values=pa.array(
                np.round(values * (60 / register.minutes if unit.is_energy else 1), 9), from_pandas=True
            ),
            statuses=statuses,
        )


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _status(quality: str) -> str:
    return _QUALITIES.get(quality[:1].upper(), "missing")


def _mark(statuses: list[str], cells: Sequence[str]) -> None:
    """Apply a 400 record to the day before it."""
    if len(cells) > 3 and all(re.fullmatch(r"[0-9]{1,4}", cell) for cell in cells[1:3]):
        for at in range(max(int(cells[1]) - 1, 0), min(int(cells[2]), len(statuses))):
            statuses[at] = _status(cells[3])
