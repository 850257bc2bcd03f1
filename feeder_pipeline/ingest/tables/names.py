"""Reads the names of feeders and substations, which are text whatever they look like."""

import math
import unicodedata

import pyarrow as pa


def plain_text(text: str) -> str:
    """One spelling for what looks the same: macOS splits accents off, and web pages have no-break spaces."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def read_names(column: pa.Array) -> pa.Array:
    """Names without the spaces around them. No name is the empty text."""
    encoded = column.dictionary_encode()
    names = pa.array(map(_name, encoded.dictionary.to_pylist()), pa.string())
    return names.take(encoded.indices).fill_null("")


def _name(cell: object) -> str:
    if isinstance(cell, float):
        # pandas stores whole numbers as floats as soon as one is missing.
        return "" if math.isnan(cell) else repr(cell).removesuffix(".0")
    return plain_text(str(cell)).strip()
