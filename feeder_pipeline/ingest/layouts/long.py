"""A value in each row, beside the tag, feeder or unit that says what it is. Historians write this."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Ints, Mask
from feeder_pipeline.ingest.layouts.base import Cells, Layout
from feeder_pipeline.ingest.layouts.parts import SIGNED, has_parts, part_name
from feeder_pipeline.ingest.meaning.channels import BY_SETTING, Candidates, label_of
from feeder_pipeline.ingest.meaning.columns import Columns
from feeder_pipeline.ingest.meaning.conversion import unit_in_cells
from feeder_pipeline.ingest.meaning.labels import Guess, Label, describe, unit_in
from feeder_pipeline.ingest.meaning.roles import Role
from feeder_pipeline.ingest.meaning.siblings import settled
from feeder_pipeline.ingest.meaning.values import is_measured
from feeder_pipeline.ingest.tables.numbers import Numbers, split_units
from feeder_pipeline.ingest.tables.table import Chunk
from feeder_pipeline.ingest.times.stamps import NO_TIME, Stamps
from feeder_pipeline.study.file_settings import DecimalMark
from feeder_pipeline.study.units import UNITS

MAX_TAGS = 200_000
_GLUE = "\x1f"


class ValuePerRow(Layout):
    description = "a value in each row"

    @staticmethod
    def fits(columns: Columns) -> bool:
        roles = columns.roles
        if len(roles[Role.VALUE]) != 1:
            return False
        has_tags = bool(roles[Role.TAG] or roles[Role.UNIT])
        labels = [label for at, label in columns.labels.items() if not columns.holds_text(at)]
        if has_tags:
            return not any(not label.feeder and (label.unit or label.marks) for label in labels)
        return not any(
            not label.feeder or (label.unit and not label.guess and BY_SETTING not in label.words)
            for label in labels
        )

    def __init__(self, columns: Columns) -> None:
        super().__init__(columns)
        self.value_columns = self._find_values()
        roles, headings = columns.roles, self.table.headings
        self.feeder_columns, self._tag_columns = roles[Role.FEEDER], roles[Role.TAG]
        if not self.feeder_columns and len(self._tag_columns) > 1:
            # Of "name" and "parameter", the one that says nothing of a channel is the feeder.
            plain = [at for at in self._tag_columns if not any(map(describe, columns.samples[at]))]
            self.feeder_columns = plain[:1] if len(plain) < len(self._tag_columns) else []
            self._tag_columns = [at for at in self._tag_columns if at not in plain] or plain[:1]
        self.key_columns = [
            *self.feeder_columns,
            *self._tag_columns,
            *roles[Role.PHASE],
            *roles[Role.UNIT][:1],
        ]
        first = next(iter(self.value_columns))
        self._cells_have_units = unit_in_cells(pa.array(columns.samples[first], pa.string())) is not None
        unit = unit_in(headings[first])
        self._heading = headings[first] if len(self.value_columns) == 1 else unit.name if unit else ""
        self._keys = self._all_keys()
        self._find_keys()
        self.note_unused("Columns", [headings[at] for at in self.unused_columns if headings[at]])

    @property
    def has_parts_in_rows(self) -> bool:
        return bool(self._parts)

    def _find_values(self) -> list[int]:
        return self.columns.roles[Role.VALUE]

    def _keys_of(self, chunk: Chunk) -> pa.Array:
        """For each row: its feeder, tag, phase and unit."""
        columns = self.columns
        groups = (
            self.feeder_columns,
            self._tag_columns,
            columns.roles[Role.PHASE],
            columns.roles[Role.UNIT][:1],
        )
        parts = [
            pc.replace_substring(columns.names(chunk, group), _GLUE, " ") if group else "" for group in groups
        ]
        if self._cells_have_units and not groups[3]:
            parts[3] = split_units(chunk.columns[next(iter(self.value_columns))])[1]
        return pc.binary_join_element_wise(*parts, pa.repeat("", len(chunk.lines)), _GLUE)

    def _all_keys(self) -> list[str]:
        """A first pass through the file, since what one tag feeds depends on which others there are."""
        keys: dict[str, None] = {}
        for chunk in self.table.chunks():
            has_time = self.columns.time.read(chunk).micros != NO_TIME
            keys |= dict.fromkeys(self._keys_of(chunk).filter(has_time).unique().to_pylist())
            if len(keys) > MAX_TAGS:
                raise self.source.refusal(
                    f"there are more than {MAX_TAGS:,} tags. Check the columns, or split the file."
                )
        return sorted(keys)

    def _find_keys(self) -> None:
        parts = [key.split(_GLUE)[:4] for key in self._keys]
        names = {
            at: " ".join(filter(None, key[1:3] if key[1] else key[:3])) or self._heading
            for at, key in enumerate(parts)
        }
        labels = {at: label for at, key in enumerate(parts) if (label := self._label(*key))}
        # A bad reading often comes without its unit.
        with_unit: dict[tuple[str, ...], list[int]] = {}
        for at in labels:
            if parts[at][3]:
                with_unit.setdefault(tuple(parts[at][:3]), []).append(at)
        for at, key in enumerate(parts):
            if not key[3] and len(siblings := with_unit.get(tuple(key[:3]), [])) == 1:
                labels[at] = labels[siblings[0]]
        self.choose_channels(names, settled(names, self._without_flags(labels), {}), are_columns=False)
        feeders = [""] * (len(parts) + 1)
        self._channel_of: dict[int, list[str]] = {}
        self._parts: dict[str, list[str | None]] = {}
        for feed in self.feeds:
            is_summed = has_parts(feed) or (self.columns.direction is not None and feed.channel in SIGNED)
            if is_summed and feed.channel not in self._parts:
                self._parts[feed.channel] = [None] * len(feeders)
            for at, label in feed.parts.items():
                if is_summed:
                    self._parts[feed.channel][at] = part_name(label)
                feeders[at] = feed.feeder
                self._channel_of.setdefault(at, []).append(feed.channel)
        self._feeders = pa.array(feeders, pa.string())
        unused = (f"{names[at]} {parts[at][3]}".strip() for at in names if at not in self.converters)
        self.note_unused("Tags", dict.fromkeys(unused))

    def _without_flags(self, labels: Candidates) -> Candidates:
        """A tag such as OTI_A holds amperes only if some value of it is neither 0 nor 1."""
        doubted = {self._keys[at] for at, label in labels.items() if label.guess is Guess.LETTER}
        for chunk in self.table.chunks() if doubted else ():
            measured = np.any([is_measured(chunk.columns[at]) for at in self.value_columns], axis=0)
            if not (doubted := doubted - set(self._keys_of(chunk).filter(measured).unique().to_pylist())):
                break
        return {at: label for at, label in labels.items() if self._keys[at] not in doubted}

    def _label(self, feeder: str, tag: str, phase: str, unit_name: str) -> Label | None:
        unit = UNITS.get(unit_name.strip(" ()[]").casefold()) or unit_in(self._heading)
        text = " ".join(filter(None, [tag, phase and f"phase {phase}"]))
        label = label_of(self.source, text, unit) or (
            None if tag else label_of(self.source, self._heading, unit)
        )
        if label is None and not unit and describe(unit_name):
            label = label_of(self.source, f"{text} {unit_name}")
        elif unit_name.strip("-1 ") and not unit and not describe(unit_name):
            return None
        if label is None or (self.feeder_columns and not feeder):
            return None
        # The name is put together below, so a number in it stays there.
        label = replace(label, stem=None, marks=()) if label.stem is not None else label
        if not tag:
            label = replace(label, guess=None)
        if not feeder and not (label.feeder and tag):
            return replace(label, feeder=self.columns.default_feeder)
        is_same = not tag or feeder in label.feeder.split(".") or feeder == label.feeder
        return replace(label, feeder=feeder if feeder and is_same else f"{feeder} {label.feeder}".strip())

    def read(self, chunk: Chunk, decimal: DecimalMark) -> Cells:
        [at] = self.value_columns
        return self.cells(
            chunk, None, chunk.columns[at], self.bad_rows(chunk, at), self.columns.time.read(chunk), decimal
        )

    def cells(
        self,
        chunk: Chunk,
        rows: Ints | None,
        values: pa.Array,
        is_bad: Mask,
        stamps: Stamps,
        decimal: DecimalMark,
    ) -> Cells:
        keys = self._keys_of(chunk)
        codes = pc.index_in(keys, pa.array(self._keys, pa.string())).fill_null(len(self._keys)).to_numpy()
        codes = codes if rows is None else codes[rows]
        found = {
            channel: _empty(len(codes)) for channel in dict.fromkeys(feed.channel for feed in self.feeds)
        }
        words: dict[str, None] = {}
        order = np.argsort(codes, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else ():
            if converter := self.converters.get(code := int(codes[group[0]])):
                numbers = converter.read(values.take(group), decimal)
                words |= dict.fromkeys(numbers.words)
                for channel in self._channel_of[code]:
                    found[channel].values[group] = np.where(is_bad[group], np.nan, numbers.values)
                    found[channel].invalid[group] = numbers.invalid | is_bad[group]
        found = {channel: replace(numbers, words=tuple(words)[:5]) for channel, numbers in found.items()}
        feeders, is_unused = self._feeders.take(codes), ~np.isin(codes, list(self.converters))
        kinds = [
            str((self._channel_of.get(at), [names[at] for names in self._parts.values()]))
            for at in range(len(self._feeders))
        ]
        series = pc.binary_join_element_wise(self._feeders, pa.array(kinds), _GLUE).take(codes)
        parts = {channel: pa.array(names, pa.string()).take(codes) for channel, names in self._parts.items()}
        return Cells(rows, feeders, stamps, found, series, is_unused, parts)


def _empty(count: int) -> Numbers:
    return Numbers(np.full(count, np.nan), np.zeros(count, bool))
