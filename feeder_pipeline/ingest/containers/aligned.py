"""Reports whose columns are lined up with spaces, as relays print them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from feeder_pipeline.ingest.times.spellings import is_date

DELIMITER = "\t"
LINES_THAT_SHOW_IT, MAX_HEADER_LINES, MAX_LINE_LENGTH = 30, 4, 20_000
_NUMBER = re.compile(r"[+-]?\d[\d.,]*")
_TIME_HEADING = re.compile(r"(?i)date|time|stamp|datum|zeit|data|hora|fecha")
_RULE = re.compile(r"[\s=_*+-]*")
_WIDELY_SPACED = re.compile(r"\S+(?: \S+)*")
_HEADING = re.compile(r"\S+(?: [(\[]\S*[)\]])?")
_CELL = re.compile(r"(?i)\S+(?: [ap]m\b)?")
_CELL_OR_STAMP = re.compile(r"(?i)\S+(?: +\d\d?:\d\d\S*)?(?: [ap]m\b)?")
# How to split the header and the rows. The first pair that gives both as many cells is used.
_SPLITS = [
    (heading, cell)
    for heading in (_WIDELY_SPACED, _HEADING)
    for cell in (_WIDELY_SPACED, _CELL, _CELL_OR_STAMP)
]


@dataclass(frozen=True)
class Alignment:
    """Rewrites the lines of a report with a delimiter."""

    first_line: int
    """The header's, or else the first row's, counted from 1."""
    heading: re.Pattern[str]
    cell: re.Pattern[str]
    spans: list[tuple[int, int]]
    has_decimal_points: bool

    def delimit_top(self, lines: Sequence[str]) -> list[str]:
        """The first lines, with the titles blanked."""
        first, *rest = lines[self.first_line - 1 :]
        header = DELIMITER.join(self.heading.findall(first.strip("\x02")))
        return [*[""] * (self.first_line - 1), header, *map(self._delimit, rest)]

    def delimit_block(self, block: bytes) -> bytes:
        return "\n".join(map(self._delimit, block.decode().split("\n"))).encode()

    def _delimit(self, line: str) -> str:
        if _RULE.fullmatch(line := line.strip("\x02\x03\r")):
            return ""
        if len(cells := self.cell.findall(line)) == len(self.spans):
            return DELIMITER.join(cells)
        # A cell is blank, so only its place tells which column each of the others is in.
        placed = [""] * len(self.spans)
        for match in self.cell.finditer(line):
            under = [
                at
                for at, (start, end) in enumerate(self.spans)
                if match.start() < end and start < match.end()
            ]
            if len(under) != 1 or placed[under[0]]:
                return " ".join(line.split())
            placed[under[0]] = match[0]
        return DELIMITER.join(placed)


def _is_row(line: str) -> bool:
    if len(line) > MAX_LINE_LENGTH or re.search(r'[;\t|"]', line):
        return False
    cells = line.split()
    return (
        all(_NUMBER.fullmatch(cell) for cell in cells if "," in cell)
        and any(map(is_date, cells[:6]))
        and any(_NUMBER.fullmatch(cell) and not is_date(cell) for cell in cells[1:])
        and not any(cell.endswith(":") for cell in cells)
    )


def find_alignment(lines: Sequence[str]) -> Alignment | None:
    """None unless most of the last lines are a date and numbers with only spaces between them."""
    last = [line for line in lines if line.strip()][-LINES_THAT_SHOW_IT:]
    rows = list(filter(_is_row, last))
    if not rows or 2 * len(rows) < len(last) - last.index(rows[0]):
        return None
    # A footer of a delimited file can look like such a row.
    if 2 * sum(bool(re.search(r"[,;\t|]", line)) for line in last if line not in rows) >= len(last):
        return None
    first = next(at for at, line in enumerate(lines) if _is_row(line))
    above = [at for at in range(first) if not _RULE.fullmatch(lines[at])][-MAX_HEADER_LINES:]
    headers = [at for at in reversed(above) if _TIME_HEADING.search(lines[at])]
    has_points = not any("," in row or re.search(r"\d\.\d\d?\.\d", row) for row in rows)
    for at in headers:
        for heading, cell in _SPLITS:
            spans = [match.span() for match in heading.finditer(lines[at])]
            full = [row for row in rows if len(cell.findall(row)) == len(spans)]
            if len(spans) > 1 and full and len(spans) >= _usual_count(cell, rows):
                return Alignment(at + 1, heading, cell, _widened(spans, cell, full), has_points)
    if headers:
        return None
    fullest = max(rows, key=lambda row: len(_CELL_OR_STAMP.findall(row)))
    spans = [match.span() for match in _CELL_OR_STAMP.finditer(fullest)]
    return Alignment(first + 1, _CELL_OR_STAMP, _CELL_OR_STAMP, spans, has_points)


def _usual_count(cell: re.Pattern[str], rows: Sequence[str]) -> int:
    return Counter(len(cell.findall(row)) for row in rows).most_common(1)[0][0]


def _widened(
    spans: list[tuple[int, int]], cell: re.Pattern[str], rows: Sequence[str]
) -> list[tuple[int, int]]:
    for row in rows:
        pairs = zip(spans, cell.finditer(row), strict=True)
        spans = [(min(start, match.start()), max(end, match.end())) for (start, end), match in pairs]
    return spans
