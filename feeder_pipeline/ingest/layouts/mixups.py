"""Notices when a column that was not understood is what tells several series apart."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from feeder_pipeline.ingest.layouts.base import Cells, Layout
from feeder_pipeline.ingest.meaning.roles import names_time
from feeder_pipeline.ingest.meaning.words import words, words_in
from feeder_pipeline.ingest.tables.missing_setting import mapping_line, missing_setting, toml_text
from feeder_pipeline.ingest.tables.table import Chunk
from feeder_pipeline.ingest.times.stamps import NO_TIME

WATCHED_TIMES, MAX_WATCHED_READINGS, MAX_COLUMNS = 24, 200_000, 12
_PARTS_OF_A_DAY = words("period periodo periode interval minute minuto min slot sp quarter")


class MixupWatch:
    """Follows the first few stamps through the file. Without it, such series would be merged into one."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        samples = layout.columns.samples
        unused = sorted(layout.unused_columns, key=lambda at: len(set(samples[at])))
        self._positions = unused[:MAX_COLUMNS]
        self._times: dict[int, None] = {}
        self._seen: dict[tuple[str, int], list[tuple[str, Sequence[str]]]] = defaultdict(list)
        self._count = 0

    def observe(self, chunk: Chunk, cells: Cells) -> None:
        if not self._positions or self._count > MAX_WATCHED_READINGS:
            return
        micros = cells.stamps.micros
        if len(self._times) < WATCHED_TIMES:
            self._times |= dict.fromkeys(
                pa.array(micros[micros != NO_TIME]).unique()[:WATCHED_TIMES].to_pylist()
            )
        at = np.flatnonzero(np.isin(micros, list(self._times)))[:MAX_WATCHED_READINGS]
        self._count += len(at)
        others = Chunk([chunk.columns[position] for position in self._positions], chunk.lines)
        series = (cells.feeders if cells.series is None else cells.series).take(at).to_pylist()
        values = np.transpose([numbers.values[at] for numbers in cells.channels.values()]).tolist()
        rows = others.cells(at if cells.rows is None else cells.rows[at])
        for name, time, value, row in zip(series, micros[at].tolist(), values, rows, strict=False):
            if not np.isnan(value).all():
                self._seen[name, time].append((str(value), row))

    def check(self) -> None:
        clashes = [rows for rows in self._seen.values() if len({value for value, _ in rows}) > 1]
        if 3 * len(clashes) <= len(self._seen) or sum(map(len, clashes)) < 3:
            return
        layout, headings = self._layout, self._layout.table.headings
        for index, position in enumerate(self._positions):
            if headings[position] and all(len({row[index] for _, row in rows}) > 1 for rows in clashes):
                names = [headings[at] for at in (position, *layout.feeder_columns)]
                as_feeder = ", ".join(f'{toml_text(name)} = "feeder"' for name in names)
                problem = (
                    f"rows of one feeder and time differ in their values, and in the column {names[0]!r}."
                )
                choices = f"columns = {{ {as_feeder} }}", f'columns = {{ {toml_text(names[0])} = "ignore" }}'
                if names_time(names[0]) or words_in(names[0]) & _PARTS_OF_A_DAY:
                    # As a feeder it would split one series, and without it the rows would share a time.
                    raise missing_setting(layout.source, problem, mapping_line(names[0], "time"))
                raise missing_setting(layout.source, problem, *choices)
