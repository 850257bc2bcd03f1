"""Where the work on each feeder runs."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from feeder_pipeline.errors import ClusterError
from feeder_pipeline.pipeline.workers.base import Job, Workers

# A worker process imports this package, and has no use for the rest of the pipeline.
if TYPE_CHECKING:
    from feeder_pipeline.pipeline.workspace import Workspace

# A worker needs over a kilobyte for each sample of its feeder, so long histories get fewer.
MAX_DEFAULT_WORKERS, MAX_DEFAULT_SAMPLES = 8, 1_700_000
# Starting processes takes a second or two, which a heavy stage wins back from this many samples on.
# However short a feeder is, it costs as much as some samples more.
PROCESSES_FROM, OVERHEAD_SAMPLES = 2_000_000, 15_000
# On shorter series, threads lose more by taking turns in Python than they gain inside NumPy.
THREADS_FROM = 30_000


@contextmanager
def open_workers(workspace: "Workspace", job: Job) -> Iterator[Workers]:
    # Dagster goes on with the assets that do not depend on a failed one. They need not wait again.
    if failures := workspace.run_cache.setdefault(ClusterError, []):
        raise failures[0]
    settings = workspace.study.settings
    address = settings.dask_scheduler
    try:
        # One BLAS thread each: more would fight over the cores, and make sums depend on their number.
        with (
            threadpool_limits(1),
            _cluster(address, settings.workers) if address else _local(settings.workers, job) as workers,
        ):
            yield workers
    except ClusterError as error:
        failures.append(error)
        raise


def require_workers(workspace: "Workspace") -> None:
    """Refuse a run at its start if its cluster cannot serve it."""
    with open_workers(workspace, Job(1, 1, is_heavy=False)):
        pass


def _local(count: int | None, job: Job) -> AbstractContextManager[Workers]:
    usual = min(os.cpu_count() or 1, MAX_DEFAULT_WORKERS, MAX_DEFAULT_SAMPLES // job.samples)
    count = max(min(count or usual, job.feeders), 1)
    if count > 1 and job.is_heavy and job.feeders * (job.samples + OVERHEAD_SAMPLES) >= PROCESSES_FROM:
        from feeder_pipeline.pipeline.workers.processes import open_processes

        return open_processes(count)
    return _threads(count if job.samples >= THREADS_FROM else 1)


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
    from feeder_pipeline.pipeline.workers.cluster import open_cluster

    return open_cluster(address, count)
