"""Where the work on each feeder runs."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from feeder_pipeline.errors import ClusterError
from feeder_pipeline.pipeline.workspace import Workspace

K = TypeVar("K")
V = TypeVar("V")


@dataclass(frozen=True)
class Workers:
    count: int
    submit: Callable[[Callable[[], Any]], Future[Any]]
    """Starts a computation that touches no database and no file."""


class SharedDict(dict[K, V]):
    """Read by many tasks of a stage and changed by none, so a cluster is sent it only once."""


@contextmanager
def open_workers(workspace: Workspace, *, worth_processes: bool = False) -> Iterator[Workers]:
    # Dagster goes on with the assets that do not depend on a failed one. They need not wait again.
    if failures := workspace.memo("workers", "failures", list[ClusterError]):
        raise failures[0]
    settings = workspace.study.settings
    address = settings.dask_scheduler
    try:
        # One BLAS thread each: more would fight over the cores, and make sums depend on their number.
        with (
            threadpool_limits(1),
            _cluster(address, settings.workers)
            if address
            else _local(workspace.workers, worth_processes) as workers,
        ):
            yield workers
    except ClusterError as error:
        failures.append(error)
        raise


def require_workers(workspace: Workspace) -> None:
    """Refuse a run at its start if its cluster cannot serve it."""
    with open_workers(workspace):
        pass


def _local(count: int, worth_processes: bool) -> AbstractContextManager[Workers]:
    from feeder_pipeline.pipeline.processes import open_processes

    return open_processes(count) if worth_processes and count > 1 else _threads(count)


@contextmanager
def _threads(count: int) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(count)
    try:
        yield Workers(count, pool.submit)
    finally:
        pool.shutdown(cancel_futures=True)


def _cluster(address: str, count: int | None) -> AbstractContextManager[Workers]:
    if not find_spec("distributed"):
        raise ClusterError(
            "study.toml: dask_scheduler needs Dask. Install feeder-pipeline with its extra [dask], "
            "or remove the setting."
        )
    from feeder_pipeline.pipeline.cluster import open_cluster

    return open_cluster(address, count)
