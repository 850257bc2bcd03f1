"""A study's stored results, opened for reading only."""

from collections.abc import Iterable
from datetime import date
from functools import cached_property
from pathlib import Path

from pydantic import ValidationError

from feeder_pipeline.errors import StudyError, did_you_mean
from feeder_pipeline.ingest.tables.names import plain_text
from feeder_pipeline.store import results, views
from feeder_pipeline.store.database import Database
from feeder_pipeline.store.views import Bounds
from feeder_pipeline.study.grid import to_micros
from feeder_pipeline.study.settings import Settings

When = str | date | None
MAX_NAMED = 5


class StoredResults:
    """It needs the database alone, and holds it only while a query runs."""

    def __init__(self, folder: Path, output: Path | None = None) -> None:
        self.folder, self.output = folder, output or folder / "output"
        self.path = self.output / "feeders.duckdb"

    @property
    def database(self) -> Database:
        """A new one each time, so that threads can share a reader."""
        return Database(self.path, read_only=True)

    @cached_property
    def basis(self) -> tuple[str, int]:
        """The time zone, and the step in microseconds."""
        if not (basis := results.read_fact(self.database, "grid_basis")):
            raise StudyError(f"{self.path}: there are no results yet. Make them with: feeder-pipeline run")
        return basis[0], basis[1]

    def choose(self, asked: Iterable[str] | None = None) -> list[str]:
        """These feeders, or else all, in order of name."""
        return choose_feeders(asked, views.read_channel_bits(self.database))


def choose_feeders(asked: Iterable[str] | None, known: Iterable[str]) -> list[str]:
    names = set(known)
    chosen = names if asked is None else {plain_text(str(name)) for name in asked}
    if unknown := sorted(chosen - names):
        advice = did_you_mean(unknown[0], names) or f" There are {some_of(sorted(names))}."
        raise StudyError(f"There is no feeder {unknown[0]!r}.{advice}")
    return sorted(chosen)


def bounds_of(start: When, end: When, timezone: str) -> Bounds:
    """As `start` and `end` in study.toml: local unless they have an offset, and both included."""
    try:
        period = Settings.model_validate({"timezone": timezone, "start": start, "end": end})
    except ValidationError as errors:
        error = errors.errors()[0]
        place = "".join(f"{name} {error['input']!r}: " for name in error["loc"][:1])
        raise StudyError(f"{place}{error['msg'].removeprefix('Value error, ')}.") from None
    first, last = period.first_instant, period.last_instant
    return to_micros(first) if first else None, to_micros(last) if last else None


def some_of(names: list[str]) -> str:
    more = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return ", ".join(map(repr, names[:MAX_NAMED])) + more
