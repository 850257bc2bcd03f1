"""Where the work on each feeder runs."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from feeder_pipeline.pipeline.workspace import Workspace


@dataclass(frozen=True)
class Workers:
    count: int
    submit: Callable[[Callable[[], Any]], Future[Any]]
    """Starts a computation that touches no database and no file."""


@contextmanager
def open_workers(workspace: Workspace) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(workspace.workers)
    try:
        # One BLAS thread each: more would fight over the cores, and make sums depend on their number.
        with threadpool_limits(1):
            yield Workers(workspace.workers, pool.submit)
    finally:
        pool.shutdown(cancel_futures=True)
