"""Cells that give a whole interval, as in "2024-01-31 08:00 to 08:15"."""

import re
from collections.abc import Sequence

import pyarrow as pa

_CLOCK = r"\d\d?[:h]\d\d(?::\d\d(?:\.\d+)?)?"
_OFFSET = r"z|[+-]\d\d:?\d\d"
_RANGE = re.compile(
    rf"(?i)(?P<start>.*?(?P<opens>{_CLOCK})(?P<half> ?[ap]m)?)(?P<zone>{_OFFSET}| \(?[a-z]{{3,4}}\)?)??"
    r"(?P<link>\s*[-–—/~]\s*|\s+(?:to|until|bis|a|à|até|hasta|tot)\s+)"
    rf"(?P<day>\S.{{4,24}}?[\st])??(?P<closes>{_CLOCK})(?(half) ?[ap]m)"
    rf"(?P<last_zone>{_OFFSET}| \(?[a-z]{{3,4}}\)?)?(?: \([a-z/]+\))?"
)
_LONGEST_CELL = 120


def _match(cell: str) -> re.Match[str] | None:
    return _RANGE.fullmatch(" ".join(cell.split())) if len(cell) < _LONGEST_CELL else None


def holds_ranges(cells: Sequence[str]) -> bool:
    found = [match for cell in cells[:20] if (match := _match(cell))]
    if not found or 2 * len(found) < len(cells[:20]):
        return False
    if any(not match["link"].endswith("-") or match["day"] for match in found):
        return True
    # In 08:00-03:00 the second part is an offset. An end moves on with its start.
    pairs = {(match["opens"], match["closes"]) for cell in cells if (match := _match(cell))}
    return len(pairs) > 1 and len({closes for _, closes in pairs}) == len(pairs)


def range_starts(column: pa.Array) -> pa.Array:
    """The start of each range, with its zone. Other cells stay as they are."""
    encoded = column.cast(pa.string()).fill_null("").dictionary_encode()
    return pa.array(map(range_start, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)


def range_start(cell: str) -> str:
    if not (match := _match(cell)):
        return cell
    return match["start"] + re.sub(r"[()]", "", match["zone"] or match["last_zone"] or "")
