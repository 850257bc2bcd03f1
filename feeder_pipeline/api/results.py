"""A study's results as DataFrames."""

import time
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import pyarrow as pa

from feeder_pipeline.api.frames import to_frame
from feeder_pipeline.errors import StudyError, did_you_mean
from feeder_pipeline.pipeline.reader import Reader
from feeder_pipeline.store import views
from feeder_pipeline.store.reader import When, bounds_of

FEEDERS_PER_QUERY = 8
# Longer than a waiting run takes to see that the lock is free.
PAUSE_SECONDS = 0.03


class Results:
    """The tables of a study; see `open_results`. It keeps nothing open, so there is nothing to close."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def __repr__(self) -> str:
        return f"<Results in {self._reader.path}>"

    @property
    def timezone(self) -> str:
        """The zone of the times in every table."""
        return self._reader.basis[0]

    @property
    def feeder_ids(self) -> list[str]:
        return self._reader.choose()

    @property
    def table_names(self) -> list[str]:
        return list(views.read_columns(self._reader.database))

    def table(
        self, name: str, *, feeder: str | Iterable[str] | None = None, start: When = None, end: When = None
    ) -> pd.DataFrame:
        """A table, or its rows for some feeders and times.

        `start` and `end` are days or times, local unless they have an offset. Both are included.
        """
        database = self._reader.database
        known = views.read_columns(database)
        if name not in known:
            advice = did_you_mean(name, known) or f" Choose from {', '.join(known)}."
            raise StudyError(f"There is no table {name!r}.{advice}")
        columns, bounds = known[name], bounds_of(start, end, self.timezone)
        if feeder is not None and "feeder_id" not in columns:
            raise StudyError(f"{name} has no feeder_id. Leave out feeder.")
        if bounds != (None, None) and not views.is_dated(columns):
            raise StudyError(f"{name} has no times. Leave out start and end.")
        is_series = {"feeder_id", "timestamp"} <= set(columns)
        chosen = None
        if feeder is not None or is_series:
            chosen = self._reader.choose([feeder] if isinstance(feeder, str) else feeder)
        if not (chosen and is_series):
            return to_frame(views.read_rows(database, name, columns, chosen, bounds), self.timezone)
        parts = []
        for first in range(0, len(chosen), FEEDERS_PER_QUERY):
            time.sleep(PAUSE_SECONDS)
            parts.append(
                views.read_rows(database, name, columns, chosen[first : first + FEEDERS_PER_QUERY], bounds)
            )
        return to_frame(pa.concat_tables(parts), self.timezone)


def open_results(study: str | Path = "data", *, output: str | Path | None = None) -> Results:
    """The results of `feeder-pipeline run`, for reading. Warns if they are out of date.

    `output` is the folder that the run was given as --output, if any.
    """
    reader = Reader(Path(study), None if output is None else Path(output))
    if stale := reader.staleness(reader.choose()):
        warnings.warn(stale, stacklevel=2)
    return Results(reader)
