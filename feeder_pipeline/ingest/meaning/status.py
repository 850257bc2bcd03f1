"""Reads the status or quality column of a historian."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Mask
from feeder_pipeline.ingest.meaning.roles import role_key
from feeder_pipeline.ingest.meaning.words import folded
from feeder_pipeline.ingest.tables.table import Table

_GOOD = re.compile(r"|-|(good|ok|valid[oa]?|normal|actual|bo[ma]|buen[oa]|gut|gultig)\b.*")
_BAD = re.compile(
    r"bad|invalid|not ?(valid|good|ok|connected)|\bnok\b|err|fail|fault|question|suspe|uncertain|time ?out|offline|"
    r"no ?data|missing|stale|ruim|falh|fallo|\bmal[oa]\b|schlecht|ungultig|fehler|gestort"
)
_YES, _NO = ("1", "true", "yes", "y"), ("0", "false", "no", "n")
# OPC: 192 to 219 are good, and those below are uncertain or bad.
_OPC_GOOD = range(192, 220)
MAX_NAMED = 3


class StatusReader:
    """An entry that is not known counts as good, and gets a remark."""

    def __init__(self, table: Table, position: int, sample: Sequence[str]) -> None:
        self.position = position
        self._table, self._heading = table, table.headings[position]
        listed = table.source.settings.good_status
        self._listed = None if listed is None else {_key(str(entry)) for entry in listed}
        self._is_opc = any(_key(cell) == "192" for cell in sample)
        self._is_question = role_key(self._heading).endswith(("valid", "good"))
        self._unknown: list[str] = []

    def is_bad(self, column: pa.Array) -> Mask:
        encoded = column.cast(pa.string()).fill_null("").dictionary_encode()
        verdicts = np.array([self._judge(_key(text)) for text in encoded.dictionary.to_pylist()], bool)
        return verdicts[encoded.indices.to_numpy()]

    def _judge(self, entry: str) -> bool:
        if self._listed is not None:
            return bool(entry) and entry not in self._listed
        if self._is_opc and entry.isdecimal():
            return len(entry) > 3 or int(entry) not in _OPC_GOOD
        if self._is_question and entry in (*_YES, *_NO):
            return entry in _NO
        if _GOOD.fullmatch(entry):
            return False
        if _BAD.search(entry):
            return True
        if entry not in self._unknown and len(self._unknown) < MAX_NAMED:
            self._unknown.append(entry)
            self._table.remarks.append(
                f"{entry[:30]!r} in the column {self._heading!r} was taken as good. "
                "If it is not, list the good entries in good_status under [[files]]."
            )
        return False


def _key(entry: str) -> str:
    return folded(entry).strip().removesuffix(".0").replace("_", " ")
