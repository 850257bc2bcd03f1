"""Connections to the DuckDB file: short, and one process at a time."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
from filelock import FileLock, Timeout

from feeder_pipeline.errors import StoreError
from feeder_pipeline.store import schema

log = logging.getLogger(__name__)

DEFAULT_PATIENCE = timedelta(minutes=1)
LINGER = timedelta(seconds=3)
_CONFIG: dict[str, Any] = {
    "memory_limit": "1GB",
    "autoinstall_known_extensions": False,
    "storage_compatibility_version": "latest",
}
_HELD_ELSEWHERE = (
    "could not set lock",
    "being used by another process",
    "already open",
    "different configuration",
)


class Database:
    """DuckDB lets in one writer, so everything of ours queues on a lock file and leaves again soon.

    An object belongs to one thread. One that is `read_only` never creates, migrates or changes the file.
    """

    def __init__(
        self, path: Path, *, patience: timedelta = DEFAULT_PATIENCE, read_only: bool = False
    ) -> None:
        self.path = path
        self._read_only = read_only
        self._patience = patience
        self._connection: duckdb.DuckDBPyConnection | None = None
        self._held = ExitStack()
        self._depth = 0
        self._lingers = False
        self._opened_at = 0.0

    @contextmanager
    def session(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """Hold the database. Sessions nest, so an outer one saves the inner ones from reconnecting."""
        self._depth += 1
        stay = False
        try:
            with self._explained_errors():
                yield self._connection or self._open()
            stay = self._lingers and time.monotonic() < self._opened_at + LINGER.total_seconds()
        finally:
            self._depth -= 1
            if not self._depth and not stay:
                self._close()

    @contextmanager
    def lingering(self) -> Iterator[None]:
        """Let sessions that follow each other closely share a connection; a new one costs 40 ms."""
        self._lingers = True
        try:
            yield
        finally:
            self._lingers = False
            self._close()

    def _open(self) -> duckdb.DuckDBPyConnection:
        if self._read_only and not self.path.is_file():
            raise StoreError(f"{self.path}: there are no results yet. Make them with: feeder-pipeline run")
        self._held.enter_context(self._file_lock())
        connection = self._connection = self._held.enter_context(self._connect())
        self._opened_at = time.monotonic()
        connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
        version = schema.stored_version(connection, str(self.path))
        if version != schema.FORMAT_VERSION:
            if self._read_only:
                raise StoreError(
                    f"{self.path}: it is empty or of an older format. Update it with: feeder-pipeline run"
                )
            with self.transaction():
                schema.upgrade(connection, version)
        return connection

    def _close(self) -> None:
        self._connection = None
        with self._explained_errors():
            self._held.close()

    @contextmanager
    def transaction(self) -> Iterator[duckdb.DuckDBPyConnection]:
        with self.session() as connection:
            connection.begin()
            try:
                yield connection
            except BaseException:
                connection.rollback()
                raise
            connection.commit()

    def execute(self, query: str, parameters: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
        with self.session() as connection:
            return connection.execute(query, parameters).fetchall()

    def arrow(self, query: str, parameters: Sequence[Any] = ()) -> pa.Table:
        with self.session() as connection:
            return connection.sql(query, params=parameters or None).to_arrow_table()

    def insert(self, table: str, rows: pa.Table, **constants: object) -> None:
        """Add rows to one of our tables, matching columns by name. `constants` are further columns."""
        if rows.num_rows:
            with self.session() as connection:
                # DuckDB finds this by its name. A registered table would stay in memory until the commit.
                incoming = rows.combine_chunks()  # noqa: F841
                columns = ", ".join(["*", *(f"? AS {name}" for name in constants)])
                query = f"INSERT INTO internal.{table} BY NAME SELECT {columns} FROM incoming"
                connection.execute(query, list(constants.values()))

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        try:
            yield
        except (duckdb.IOException, duckdb.FatalException, duckdb.TransactionException) as error:
            raise self._cannot_write(str(error).splitlines()[0]) from error

    def _cannot_write(self, cause: str) -> StoreError:
        return StoreError(
            f"{self.path}: cannot be used ({cause}). Check free space and permissions, or choose another --output."
        )

    @contextmanager
    def _file_lock(self) -> Iterator[None]:
        lock = FileLock(self.path.with_suffix(".lock"))
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=10, poll_interval=0.01)
            except Timeout:
                log.warning("Waiting for another run to release %s.", self.path)
                lock.acquire(poll_interval=0.01)
        except OSError as error:
            # A reader that may not write the lock file still has DuckDB's own lock.
            if not self._read_only:
                raise self._cannot_write(error.strerror or str(error)) from error
        try:
            yield
        finally:
            lock.release()

    def _connect(self) -> duckdb.DuckDBPyConnection:
        deadline, warned = time.monotonic() + self._patience.total_seconds(), False
        while True:
            try:
                return duckdb.connect(self.path, read_only=self._read_only, config=_CONFIG)
            except (duckdb.IOException, duckdb.ConnectionException) as error:
                if not any(sign in str(error).lower() for sign in _HELD_ELSEWHERE):
                    raise
                if time.monotonic() > deadline:
                    raise StoreError(
                        f"{self.path}: another program, such as a notebook, holds it open. Close that and run again."
                    ) from error
            if not warned:
                log.warning("Waiting for another program, such as a notebook, to close %s.", self.path)
                warned = True
            time.sleep(0.2)
