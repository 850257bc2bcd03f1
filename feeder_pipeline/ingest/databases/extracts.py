"""The local copy of a source: a Parquet file for each month, and a note of how far it has been fetched."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from feeder_pipeline.atomic import write_whole
from feeder_pipeline.errors import SourceError, StoreError
from feeder_pipeline.ingest.files import RelayFile
from feeder_pipeline.study.source_settings import SourceSettings


@dataclass(frozen=True)
class FetchState:
    selection: str = ""
    """A digest of the settings that choose the rows."""
    origin: str = ""
    """A digest of the server, the database and the columns."""
    newest_day: str | None = None
    problem: str | None = None
    """Why the last fetch failed."""


@dataclass(frozen=True)
class Extract(RelayFile):
    source: SourceSettings
    neighbours: tuple[RelayFile | None, RelayFile | None]
    """The extracts before and after it, where reading it draws on them."""


class ExtractFolder:
    def __init__(self, output: Path, source: SourceSettings) -> None:
        self.source = source
        self.path = output / "sources" / source.name
        self.name = f"source:{source.name}"
        """What the table `relay_files` calls the source."""
        self._state = self.path / "state.json"

    def read_state(self) -> FetchState:
        """Without a usable note, all is fetched again."""
        try:
            return FetchState(**json.loads(self._state.read_bytes()))
        except (OSError, ValueError, TypeError):
            return FetchState()

    def write_state(self, state: FetchState) -> None:
        write_whole(self._state, json.dumps(asdict(state), indent=2).encode())

    def months(self) -> dict[str, Path]:
        return {path.stem: path for path in sorted(self.path.glob("[0-9]*.parquet"))}

    def extracts(self) -> list[Extract]:
        files = [
            RelayFile(path, f"{self.name}/{month}", path.stat().st_size, path.stat().st_mtime_ns)
            for month, path in self.months().items()
        ]
        padded = [None, *files, None]
        # A register's last count of a month gives a power only together with the next.
        needs_next = self.source.energy == "cumulative"
        return [
            Extract(**vars(file), source=self.source, neighbours=(before, after if needs_next else None))
            for before, file, after in zip(padded, files, padded[2:], strict=False)
        ]

    def remove(self, months: Iterable[str]) -> None:
        with self._explained_errors():
            for month in months:
                (self.path / f"{month}.parquet").unlink()

    def replace_rows(
        self,
        month: str,
        headings: Sequence[str],
        batches: Iterable[pa.Table],
        *,
        keeps: Callable[[pa.Table], pa.Array],
    ) -> None:
        """Put the batches in place of the month's rows, but for those that it `keeps`.

        The file changes in one step, and not at all if the rows are the same.
        """
        path, draft = self.path / f"{month}.parquet", self.path / ".month.draft"
        with self._explained_errors():
            self.path.mkdir(parents=True, exist_ok=True)
            earlier_headings = pq.read_schema(path).names if path.exists() else []
            schema = pa.schema(dict.fromkeys([*earlier_headings, *headings], pa.string()))
            change = 0
            try:
                with pq.ParquetWriter(draft, schema, compression="zstd") as writer:
                    for rows in _row_groups(path):
                        rows = with_columns(rows, schema)
                        is_kept = keeps(rows).fill_null(True)
                        change -= _checksum(rows.filter(pc.invert(is_kept)))
                        if (kept := rows.filter(is_kept)).num_rows:
                            writer.write_table(kept)
                    for rows in batches:
                        rows = with_columns(rows, schema)
                        change += _checksum(rows)
                        writer.write_table(rows)
                if change % 2**64:
                    draft.replace(path)
            finally:
                with suppress(OSError):
                    draft.unlink()

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        try:
            yield
        except (ConnectionError, TimeoutError):
            # These are the server's, not the disk's.
            raise
        except OSError as error:
            cause = error.strerror or str(error)[:200]
            raise StoreError(
                f"{self.path}: cannot be written ({cause}). Check free space and permissions."
            ) from None
        except pa.ArrowInvalid:
            raise SourceError(
                f"{self.source.label}: its copy is damaged. Delete {self.path}, and the next run fetches it again."
            ) from None


def with_columns(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """A table may gain or lose a column over the years."""
    names, empty = set(rows.column_names), pa.nulls(rows.num_rows, pa.string())
    return pa.table([rows[name] if name in names else empty for name in schema.names], schema=schema)


def _row_groups(path: Path) -> Iterator[pa.Table]:
    if path.exists():
        with pq.ParquetFile(path) as file:
            yield from map(file.read_row_group, range(file.num_row_groups))


def _checksum(rows: pa.Table) -> int:
    """The same in any order, since a database may give rows of equal time in any."""
    return int(pd.util.hash_pandas_object(rows.to_pandas(), index=False).to_numpy().sum())
