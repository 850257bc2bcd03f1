"""What every layout does: turn a chunk of rows into readings."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Ints, Mask
from feeder_pipeline.errors import UnreadableFile, did_you_mean
from feeder_pipeline.ingest.batch import LOAD_LEFT_OUT
from feeder_pipeline.ingest.meaning.channels import Candidates, ChannelChoice, Feed
from feeder_pipeline.ingest.meaning.columns import Columns
from feeder_pipeline.ingest.meaning.conversion import Converter
from feeder_pipeline.ingest.meaning.roles import Role
from feeder_pipeline.ingest.meaning.suggestions import channel_lines
from feeder_pipeline.ingest.tables.missing_setting import ANY_UNIT, missing_setting, toml_text
from feeder_pipeline.ingest.tables.numbers import Numbers
from feeder_pipeline.ingest.tables.table import Chunk
from feeder_pipeline.ingest.times.stamps import Stamps
from feeder_pipeline.study.channels import CHANNELS
from feeder_pipeline.study.file_settings import DecimalMark

MAX_NAMED = 12


@dataclass(frozen=True)
class Cells:
    """The readings of a chunk, before they are placed in time."""

    rows: Ints | None
    """The row of the chunk that each comes from. None if there is one from each."""
    feeders: pa.Array
    stamps: Stamps
    channels: Mapping[str, Numbers]
    series: pa.Array | None = None
    """What runs through time in the file, if that is less than a feeder."""
    is_unused: Mask | None = None
    parts: Mapping[str, pa.Array] = field(default_factory=dict)
    """By channel whose parts are in separate rows: which part each reading is. Null if it is of another channel."""


class Layout(ABC):
    description: ClassVar[str]
    value_columns: Collection[int]
    feeder_columns: list[int]
    key_columns: Collection[int]
    """Those that tell the series apart."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.table, self.source = columns, columns.table, columns.source
        self.feeds: Sequence[Feed] = ()
        self.names: Mapping[int, str] = {}
        self.converters: dict[int, Converter] = {}
        self.unused: list[str] = []
        stamps = self.source.settings.stamps or ("end" if columns.time.marks_end else "start")
        self.marks_end = stamps == "end" and not columns.time.gives_starts

    @staticmethod
    @abstractmethod
    def fits(columns: Columns) -> bool: ...

    @abstractmethod
    def read(self, chunk: Chunk, decimal: DecimalMark) -> Cells: ...

    @property
    def has_parts_in_rows(self) -> bool:
        """Whether `read` gives `Cells.parts`."""
        return False

    @property
    def unused_columns(self) -> list[int]:
        columns = self.columns
        statuses = [status.position for at in self.value_columns for status in columns.statuses_of(at)]
        used = {
            *columns.time.positions,
            columns.direction,
            *self.value_columns,
            *self.key_columns,
            *statuses,
            *columns.roles[Role.IGNORE],
            *columns.unit_columns.values(),
        }
        return [at for at in range(len(self.table.headings)) if at not in used]

    def choose_channels(self, names: Mapping[int, str], labels: Candidates, *, are_columns: bool) -> None:
        """Choose `feeds` among these columns or tags, or refuse the table if none is understood."""
        choice = ChannelChoice(self.source, names, labels, are_columns=are_columns)
        self.feeds, self.names = choice.feeds, names
        self.converters = {
            at: Converter(self.table, names[at], label)
            for feed in self.feeds
            for at, label in feed.parts.items()
        }
        if names and not self.feeds:
            raise self._refusal(list(names.values()), choice.lacking)
        self.table.remarks += dict.fromkeys(choice.remarks)
        self.note_lost([names[at] for at in choice.lost])
        self.table.remarks += [
            f"To use {name!r}, add {' or '.join(lines)} under [[files]]."
            for name, lines in list(choice.lacking.items())[:3]
        ]

    def note_lost(self, names: Sequence[str]) -> None:
        if names := list(dict.fromkeys(names)):
            more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
            self.table.remarks.append(
                f"{LOAD_LEFT_OUT}nothing was read from {', '.join(repr(name[:60]) for name in names[:3])}{more}. "
                'In columns under [[files]], give each a channel or "ignore".'
            )

    def note_unused(self, noun: str, names: Collection[str]) -> None:
        self.unused += names
        if names:
            listed = ", ".join(repr(name[:60]) for name in list(names)[:MAX_NAMED])
            more = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
            absent = set(CHANNELS) - {feed.channel for feed in self.feeds}
            near = "".join(did_you_mean(name, sorted(absent)) for name in list(names)[:1] if "_" in name)
            self.table.remarks.append(f"{noun} not used: {listed}{more}.{near}")

    def bad_rows(self, chunk: Chunk, at: int) -> Mask:
        """Where a status column speaks against this column."""
        is_bad = np.zeros(len(chunk.lines), bool)
        for status in self.columns.statuses_of(at):
            is_bad |= status.is_bad(chunk.columns[status.position])
        return is_bad

    def _refusal(self, names: Sequence[str], lacking: Mapping[str, Sequence[str]]) -> UnreadableFile:
        line = self.table.header_line
        for name, lines in lacking.items():
            problem = f"nothing in the file gives the unit of {name!r}."
            if lines[0].startswith("energy"):
                problem = (
                    f"nothing in the file tells whether {name!r} is the energy of an interval or a register's count. "
                    'If the stamps mark the ends of intervals, also set stamps = "end".'
                )
            return missing_setting(self.source, problem, *lines, line=line)
        problem = (
            f"nothing in the file tells what is measured in {', '.join(map(toml_text, names[:6]))[:200]}."
        )
        has_value_column = bool(getattr(self, "value_columns", ()))
        choices = [f'channel = "{ANY_UNIT}"'] if has_value_column else list(channel_lines(self.columns))
        return missing_setting(self.source, problem, *choices, line=line)
