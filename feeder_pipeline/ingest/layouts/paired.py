"""Each tag has a time column of its own. Historians' spreadsheet add-ins write this."""

from collections import defaultdict

import numpy as np
import pyarrow as pa

from feeder_pipeline.ingest.layouts.base import Cells
from feeder_pipeline.ingest.layouts.parts import has_parts, part_name
from feeder_pipeline.ingest.layouts.wide import ColumnPerChannel
from feeder_pipeline.ingest.meaning.columns import Columns
from feeder_pipeline.ingest.tables.numbers import Numbers
from feeder_pipeline.ingest.tables.table import Chunk
from feeder_pipeline.ingest.times.stamps import NO_TIME, Stamps
from feeder_pipeline.study.file_settings import DecimalMark


class TimePerTag(ColumnPerChannel):
    description = "a time column for each tag"

    @staticmethod
    def fits(columns: Columns) -> bool:
        return bool(columns.time.per_tag)

    @property
    def has_parts_in_rows(self) -> bool:
        return any(map(has_parts, self.feeds))

    def read(self, chunk: Chunk, decimal: DecimalMark) -> Cells:
        time = self.columns.time
        stamps_at = {at: time.read(chunk, at) for at in time.per_tag}
        rows, feeders, series, stamps = [], [], [], []
        found: list[tuple[str, Numbers, str]] = []
        for name, feeds in self._by_feeder.items():
            for feed in feeds.values():
                for at, label in feed.parts.items():
                    own = stamps_at[time.date_of(at)]
                    numbers = self._numbers(chunk, at, decimal)
                    # The columns of a tag with fewer readings end early.
                    kept = np.flatnonzero((own.micros != NO_TIME) | ~np.isnan(numbers.values))
                    rows.append(kept)
                    feeders.append(self._feeders(chunk, name).take(kept))
                    series.append(
                        pa.array([f"{at} {feeder}" for feeder in feeders[-1].to_pylist()], pa.string())
                    )
                    stamps.append(Stamps(own.micros[kept], own.is_local[kept]))
                    kept_numbers = Numbers(numbers.values[kept], numbers.invalid[kept], numbers.words)
                    found.append((feed.channel, kept_numbers, part_name(label)))
        channels, parts = self._stack(found)
        return Cells(
            np.concatenate(rows),
            pa.concat_arrays(feeders),
            Stamps(np.concatenate([s.micros for s in stamps]), np.concatenate([s.is_local for s in stamps])),
            channels,
            pa.concat_arrays(series),
            parts=parts,
        )

    def _stack(self, found: list[tuple[str, Numbers, str]]) -> tuple[dict[str, Numbers], dict[str, pa.Array]]:
        """One tag below the other, each in its own channel."""
        counts = [len(numbers.values) for _, numbers, _ in found]
        tag_of_row = np.repeat(np.arange(len(found)), counts)
        values = np.concatenate([numbers.values for _, numbers, _ in found])
        invalid = np.concatenate([numbers.invalid for _, numbers, _ in found])
        words = tuple(word for _, numbers, _ in found for word in numbers.words)[:5]
        names: dict[str, list[str | None]] = defaultdict(lambda: [None] * len(found))
        for tag, (channel, _, part) in enumerate(found):
            names[channel][tag] = part
        summed = {feed.channel for feed in self.feeds if has_parts(feed)}
        channels, parts = {}, {}
        for channel, own in names.items():
            is_own = np.array([name is not None for name in own])[tag_of_row]
            channels[channel] = Numbers(np.where(is_own, values, np.nan), invalid & is_own, words)
            if channel in summed:
                parts[channel] = pa.array(own, pa.string()).take(tag_of_row)
        return channels, parts
