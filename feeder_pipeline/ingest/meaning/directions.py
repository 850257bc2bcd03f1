"""A column that says whether each row is import or export."""

import re
from collections.abc import Sequence

import pyarrow as pa

from feeder_pipeline.ingest.meaning import words as w

_IMPORT = w.IMPORT | w.words("imp consumption consumo verbrauch forward afname soutirage prelievo")
_EXPORT = w.EXPORT | w.words("exp generation injection reverse teruglevering immissione")
# A register's code may follow, as in "import E1".
_CELL = re.compile(r"([a-z]+)( [ebq][a-z0-9]| k\d)?")


def _direction(cell: str) -> str | None:
    match = _CELL.fullmatch(w.folded(cell.strip()[:40]))
    if not match or match[1] not in _IMPORT | _EXPORT:
        return None
    return ("export" if match[1] in _EXPORT else "import") + (match[2] or "")


def holds_directions(cells: Sequence[str]) -> bool:
    return bool(cells) and all(map(_direction, cells))


def read_directions(column: pa.Array) -> pa.Array:
    """Each begins with "import" or "export", or is null."""
    encoded = column.cast(pa.string()).fill_null("").dictionary_encode()
    return pa.array(map(_direction, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)
