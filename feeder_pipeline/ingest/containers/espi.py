"""Collects the entries of a Green Button file (NAESB ESPI in an Atom feed) without building a tree."""

import re
from array import array
from dataclasses import dataclass, field
from xml.parsers import expat

from feeder_pipeline.ingest.containers.text import text_pieces
from feeder_pipeline.ingest.tables.limits import (
    MAX_LINE_BYTES,
    MAX_XML_DEPTH,
    MAX_XML_ITEMS,
    MAX_XML_READINGS,
)
from feeder_pipeline.ingest.tables.source import Source

_KINDS = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
_OF_TYPE = (
    "uom",
    "powerOfTenMultiplier",
    "flowDirection",
    "accumulationBehaviour",
    "commodity",
    "intervalLength",
)
_OF_READING = ("start", "duration", "value", "quality")
_NUMBER = re.compile(r"[+-]?[0-9]{1,18}(\.[0-9]+)?")


@dataclass
class Entry:
    kind: str = ""
    title: str = ""
    address: str = ""
    """Its own link, or else that of its collection."""
    related: list[str] = field(default_factory=list)
    codes: dict[str, float] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))
    """For each: its number in the file, start, duration, value and quality. NaN where one is absent."""


def read_entries(source: Source) -> list[Entry]:
    return _Collector(source).run()


class _Collector:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._entries: list[Entry] = []
        self._entry = Entry()
        self._path: list[str] = []
        self._text = ""
        self._reading: dict[str, float] = {}
        self._names: set[str] = set()
        self._readings = self._links = 0
        # The text arrives as UTF-8, whatever the file declares.
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler = self._add_text

    def run(self) -> list[Entry]:
        size = 0
        try:
            for piece in text_pieces(self._source):
                piece = piece if size else piece.lstrip()
                self._parser.Parse(piece)
                size += len(piece)
                if size - self._parser.CurrentByteIndex > MAX_LINE_BYTES:
                    raise self._source.damaged(f"a tag is longer than {MAX_LINE_BYTES >> 20} MB")
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise self._source.damaged(error) from None
        return self._entries

    def _refuse_doctype(self, *_: object) -> None:
        # Entities can be declared nowhere else.
        raise self._source.refusal("XML with a DOCTYPE is not read. Remove it, or export the file again.")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        self._path.append(name)
        self._names.update(attributes, (tag,))
        self._text = ""
        if len(self._path) > MAX_XML_DEPTH:
            raise self._source.damaged(f"its elements are nested over {MAX_XML_DEPTH} deep")
        if len(self._names) + len(self._entries) + self._links > MAX_XML_ITEMS:
            raise self._source.refusal(f"it has over {MAX_XML_ITEMS:,} entries and links. Split the file.")
        if name == "entry":
            self._entry = Entry()
        elif name == "IntervalReading":
            self._reading = {}
        elif name in _KINDS and not self._entry.kind:
            self._entry.kind = name
            self._entries.append(self._entry)
        elif name == "link":
            relation, address = attributes.get("rel"), attributes.get("href", "")[:1000].rstrip("/")
            if relation == "related":
                self._entry.related.append(address)
                self._links += 1
            elif relation == "self" or (relation == "up" and not self._entry.address):
                self._entry.address = address

    def _add_text(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:1000]

    def _close(self, _: str) -> None:
        name, text = self._path.pop(), self._text.strip()
        if name == "IntervalReading":
            self._readings += 1
            if self._readings > MAX_XML_READINGS:
                raise self._source.refusal(f"it has over {MAX_XML_READINGS:,} readings. Split the file.")
            self._entry.readings.append(self._readings)
            self._entry.readings.extend(self._reading.get(key, float("nan")) for key in _OF_READING)
        elif name == "title":
            self._entry.title = text
        elif name in _OF_READING and "IntervalReading" in self._path and _NUMBER.fullmatch(text):
            self._reading[name] = float(text)
        elif name in _OF_TYPE and self._path[-1:] == ["ReadingType"] and _NUMBER.fullmatch(text):
            self._entry.codes[name] = float(text)
