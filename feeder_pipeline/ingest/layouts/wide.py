"""A row for each time, and a column for each channel, for each feeder, or for each pair of them."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.ingest.layouts.base import Cells, Layout
from feeder_pipeline.ingest.layouts.parts import as_negative
from feeder_pipeline.ingest.meaning import words as w
from feeder_pipeline.ingest.meaning.channels import BY_SETTING, Candidates, Feed
from feeder_pipeline.ingest.meaning.columns import Columns
from feeder_pipeline.ingest.meaning.labels import load_unit_in, names_no_load
from feeder_pipeline.ingest.meaning.roles import Role
from feeder_pipeline.ingest.meaning.values import could_be_load
from feeder_pipeline.ingest.tables.names import plain_text
from feeder_pipeline.ingest.tables.numbers import Numbers
from feeder_pipeline.ingest.tables.table import Chunk
from feeder_pipeline.ingest.times.stamps import Stamps
from feeder_pipeline.study.channels import LOAD_QUANTITIES
from feeder_pipeline.study.file_settings import DecimalMark


class ColumnPerChannel(Layout):
    description = "a row for each time"

    @staticmethod
    def fits(columns: Columns) -> bool:
        return bool(columns.others)

    def __init__(self, columns: Columns) -> None:
        super().__init__(columns)
        headings = self.table.headings
        self.key_columns = self.feeder_columns = columns.roles[Role.FEEDER] or columns.roles[Role.TAG][:1]
        names = {at: headings[at] for at in columns.others if headings[at]} or {0: ""}
        labels = self._named_alike(columns.labels)
        self.choose_channels(names, labels, are_columns=True)
        self.note_lost(self._stray_loads(labels))
        self.value_columns = list(self.converters)
        self._exports = {
            at for feed in self.feeds for at, label in feed.parts.items() if label.words & w.EXPORT
        }
        self._by_feeder: dict[str, dict[str, Feed]] = defaultdict(dict)
        for feed in self.feeds:
            self._by_feeder[plain_text(feed.feeder)][feed.channel] = feed
        self.note_unused("Columns", [headings[at] for at in self.unused_columns if headings[at]])

    def _named_alike(self, labels: Candidates) -> Candidates:
        """Beside plain channels, "Fan current" is a stray column. Beside many feeders, "Total MW" is."""
        sure = {at: label for at, label in labels.items() if label.is_sure_load}
        if sure:
            # Beside "N1 MW", "Pump A" is no feeder.
            known = {label.feeder for label in sure.values()}
            labels = {
                at: label
                for at, label in labels.items()
                if not label.guess or label.feeder in known or any(map(str.isdigit, label.feeder))
            }
        named = {at: label for at, label in labels.items() if label.feeder}
        plain = {at: label for at, label in labels.items() if not label.feeder}
        voters = [label.feeder for label in (sure or labels).values()]
        feeders, plain_count = set(voters) - {""}, voters.count("")
        if len(feeders) == 1 and not plain_count:
            [feeder] = feeders
            if self.feeder_columns:
                return plain | {at: replace(e, feeder="") for at, e in named.items() if e.feeder == feeder}
            return named | {at: replace(label, feeder=feeder) for at, label in plain.items() if label.marks}
        if not plain_count or (
            len(feeders) > 1 and len(voters) > 2 * plain_count and not self.feeder_columns
        ):
            return named
        return plain | {
            at: label
            for at, label in named.items()
            if BY_SETTING in label.words and not self.source.settings.channel
        }

    def _stray_loads(self, kept: Candidates) -> list[str]:
        """The headings that speak of a load and were not understood, or belong to no feeder."""
        headings, labels = self.table.headings, self.columns.labels
        return [
            headings[at]
            for at in self.columns.others
            if at not in kept
            and (
                labels[at].feeder and labels[at].quantity in LOAD_QUANTITIES
                if at in labels
                else load_unit_in(headings[at])
                and not w.words_in(headings[at]) & w.OTHER_MEASURES
                and not names_no_load(headings[at])
            )
            and could_be_load(self.columns.samples[at])
        ]

    def read(self, chunk: Chunk, decimal: DecimalMark) -> Cells:
        count, stamps = len(chunk.lines), self.columns.time.read(chunk)
        numbers = {at: self._numbers(chunk, at, decimal) for at in self.converters}
        channels = {
            channel: _stacked(
                [
                    [numbers[at] for at in feeds[channel].parts] if channel in feeds else []
                    for feeds in self._by_feeder.values()
                ],
                count,
            )
            for channel in dict.fromkeys(feed.channel for feed in self.feeds)
        }
        feeders = [self._feeders(chunk, name) for name in self._by_feeder]
        if len(feeders) == 1:
            return Cells(None, feeders[0], stamps, channels)
        rows = np.tile(np.arange(count), len(feeders))
        return Cells(
            rows, pa.concat_arrays(feeders), Stamps(stamps.micros[rows], stamps.is_local[rows]), channels
        )

    def _numbers(self, chunk: Chunk, at: int, decimal: DecimalMark) -> Numbers:
        numbers = self.converters[at].read(self.columns.values(chunk, at), decimal)
        if at in self._exports:
            numbers = replace(numbers, values=as_negative(numbers.values))
        if not (is_bad := self.bad_rows(chunk, at)).any():
            return numbers
        return Numbers(np.where(is_bad, np.nan, numbers.values), numbers.invalid | is_bad, numbers.words)

    def _feeders(self, chunk: Chunk, in_heading: str) -> pa.Array:
        if not self.feeder_columns:
            return pa.repeat(
                self.columns.default_feeder if not in_heading or self._is_renamed else in_heading,
                len(chunk.lines),
            )
        names = self.columns.names(chunk, self.feeder_columns)
        return pc.binary_join_element_wise(names, in_heading, " ") if in_heading else names

    @property
    def _is_renamed(self) -> bool:
        settings = self.source.settings
        return len(self._by_feeder) == 1 and bool(settings.feeder or settings.feeder_in_path)


def _stacked(feeders: list[list[Numbers]], count: int) -> Numbers:
    """Each feeder's sum of parts, one feeder below the other. A sum that lacks a part has no value."""
    if len(feeders) == 1 and len(feeders[0]) == 1:
        return feeders[0][0]
    values, invalid = np.full((len(feeders), count), np.nan), np.zeros((len(feeders), count), bool)
    for row, parts in enumerate(feeders):
        if parts:
            values[row] = np.sum([part.values for part in parts], axis=0)
            invalid[row] = np.any([part.invalid for part in parts], axis=0)
    words = tuple(word for parts in feeders for part in parts for word in part.words)
    return Numbers(values.ravel(), invalid.ravel(), words[:5])
