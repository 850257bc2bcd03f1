"""Green Button XML as a table. A row is a reading, and its line is its number in the file."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Floats
from feeder_pipeline.ingest.containers.espi import Entry, read_entries
from feeder_pipeline.ingest.containers.meter_table import (
    READINGS_IN_CHUNK,
    MeterRun,
    meter_chunk,
    meter_headings,
)
from feeder_pipeline.ingest.containers.text import text_pieces
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.tables.table import Chunk
from feeder_pipeline.study.file_settings import DecimalMark

# The codes of ESPI.
_POWERS = {38: "W", 63: "var"}
_ENERGIES = {72: "W", 73: "var"}
_FORWARD, _NET, _REVERSE = 1, 4, 19
_ELECTRICITY = (0, 1, 2)
_REGISTER_COUNTS = (2, 3, 9)
_QUALITIES = {8: "estimated", 9: "estimated", 10: "questionable", 12: "estimated"}
_LAST_SECOND = 2**37


def is_green_button(source: Source) -> bool:
    top = next(text_pieces(source), b"")
    return top.lstrip().startswith(b"<") and bool(re.search(rb"naesb\.org/espi|<(\w+:)?IntervalBlock", top))


@dataclass
class _Series:
    point: Entry | None
    codes: dict[str, float]
    blocks: list[Entry] = field(default_factory=list)

    @property
    def unit(self) -> str | None:
        """None unless it is electric power, or the energy of intervals."""
        is_usable = (
            self.codes.get("commodity", 0) in _ELECTRICITY
            and self.codes.get("accumulationBehaviour") not in _REGISTER_COUNTS
            and self.flow in (_FORWARD, _NET, _REVERSE)
            and abs(self.codes.get("powerOfTenMultiplier", 0)) <= 12
        )
        return (_POWERS | _ENERGIES).get(int(self.codes.get("uom", 0))) if is_usable else None

    @property
    def flow(self) -> int:
        return int(self.codes.get("flowDirection") or _FORWARD)

    def readings(self) -> Floats:
        rows = np.concatenate([block.readings for block in self.blocks]).reshape(-1, 5)
        rows[np.isnan(rows[:, 2]), 2] = self.codes.get("intervalLength", np.nan)
        return rows


class GreenButtonTable:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.header_line: int | None = None
        self.usual_decimal: DecimalMark | None = "."
        self.remarks: list[str] = []
        found = _series(read_entries(source))
        usable = [series for series in found if series.unit]
        if not usable:
            raise source.refusal(
                "this Green Button file has no interval readings of electricity with a unit. Export those."
            )
        self._names = _names([series.point for series in usable])
        self._names_feeders = len(self._names) > 1
        self.headings = meter_headings("Time (UTC)", names_feeders=self._names_feeders)
        self._broken: list[tuple[int, str, str]] = []
        self._runs = list(self._finest(usable))
        total = sum(len(block.readings) // 5 for series in found for block in series.blocks)
        if unused := total - len(self._broken) - sum(len(run.lines) for run in self._runs):
            self.remarks.append(
                f"{unused:,} readings are not used: they are not electric load, or repeat that of another series."
            )

    def _finest(self, usable: Sequence[_Series]) -> Iterator[MeterRun]:
        """Where series cover the same time, the net one counts, or else the one with the shortest intervals."""
        timed = [(series, rows) for series in usable if len(rows := self._timed(series))]
        timed.sort(key=lambda pair: (pair[0].flow != _NET, np.median(pair[1][:, 2])))
        covered: dict[tuple[int, str | None, int], list[tuple[float, float]]] = defaultdict(list)
        for series, rows in timed:
            key = id(series.point), series.unit
            starts, ends = rows[:, 1], rows[:, 1] + rows[:, 2]
            is_new = np.ones(len(rows), bool)
            for first, last in covered[*key, _NET] + covered[*key, series.flow]:
                is_new &= (ends <= first) | (starts >= last)
            covered[*key, series.flow].append((starts.min(), ends.max()))
            new = rows[is_new]
            for at in range(0, len(new), READINGS_IN_CHUNK):
                yield self._run(series, new[at : at + READINGS_IN_CHUNK])

    def _timed(self, series: _Series) -> Floats:
        rows = series.readings()
        has_time = (rows[:, 1] > 0) & (rows[:, 1] < _LAST_SECOND) & (rows[:, 2] > 0)
        self._broken += [(int(number), "unreadable timestamp", "") for number in rows[~has_time, 0]]
        return rows[has_time]

    def _run(self, series: _Series, rows: Floats) -> MeterRun:
        numbers, starts, seconds, values, qualities = rows.T
        power = values * 10 ** series.codes.get("powerOfTenMultiplier", 0)
        if series.codes["uom"] in _ENERGIES:
            power = power * 3600 / seconds
        return MeterRun(
            feeder=self._names[id(series.point)],
            direction="export" if series.flow == _REVERSE else "import",
            unit=series.unit or "",
            lines=numbers.astype(np.int64),
            seconds=starts.astype(np.int64),
            values=pa.array(power, from_pandas=True),
            statuses=[_QUALITIES.get(quality, "valid") for quality in qualities.tolist()],
        )

    def chunks(self, *, numeric: Collection[int] = (), decimal: DecimalMark = ".") -> Iterator[Chunk]:
        for run in self._runs:
            yield meter_chunk([run], (), names_feeders=self._names_feeders)
        yield meter_chunk([], self._broken, names_feeders=self._names_feeders)


def _series(entries: Sequence[Entry]) -> list[_Series]:
    """Links tie a block to its meter reading, and that to its type and usage point. Failing that, order does."""
    linked = {
        (entry.kind, link): entry for entry in entries for link in (*entry.related, entry.address) if link
    }
    latest = {entry.kind: entry for entry in reversed(entries)}
    found: dict[tuple[int, ...], _Series] = {}

    def owner(kind: str, address: str) -> Entry | None:
        while address and (kind, address) not in linked:
            address = address.rpartition("/")[0]
        return linked.get((kind, address)) or latest.get(kind)

    for entry in entries:
        latest[entry.kind] = entry
        if entry.readings:
            meter = owner("MeterReading", entry.address) or entry
            types = (linked.get(("ReadingType", link)) for link in meter.related)
            kind = next(filter(None, types), latest.get("ReadingType", entry))
            point = owner("UsagePoint", meter.address)
            key = id(point), id(kind), id(meter) if meter is not entry else 0
            found.setdefault(key, _Series(point, kind.codes)).blocks.append(entry)
    return list(found.values())


def _names(points: Sequence[Entry | None]) -> dict[int, str]:
    """Titles if they tell the usage points apart, or else their links."""
    distinct = {id(point): point or Entry() for point in points}
    for names in (
        {key: point.title for key, point in distinct.items()},
        {key: point.address.rpartition("/")[2] for key, point in distinct.items()},
    ):
        if len(set(names.values()) - {""}) == len(names):
            return names
    return {key: point.address or f"usage point {at}" for at, (key, point) in enumerate(distinct.items(), 1)}
