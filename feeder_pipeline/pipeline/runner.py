"""Running a stage over feeders and months: several feeders at once, stored a batch at a time."""

import logging
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from feeder_pipeline.errors import StudyError
from feeder_pipeline.pipeline.progress import report_progress
from feeder_pipeline.pipeline.stage import Stage, Task
from feeder_pipeline.store import results
from feeder_pipeline.store.results import ALL_MONTHS, Partition, Replacement

log = logging.getLogger(__name__)

ROWS_PER_BATCH = 1_000_000


@dataclass(frozen=True)
class Selection:
    """The partitions to work on. None means all."""

    feeders: Collection[str] | None = None
    months: Collection[str] | None = None
    only_outdated: bool = True
    """If False, a partition is computed again unless it is up to date and `label` wrote it."""
    label: str = ""

    def has(self, feeder_id: str, month: str) -> bool:
        return (self.feeders is None or feeder_id in self.feeders) and (
            self.months is None or month in self.months or month == ALL_MONTHS
        )


def plan(stage: Stage[Any], selection: Selection) -> dict[str, list[str]]:
    """By feeder, the selected partitions that need computing."""
    todo = {}
    with stage.workspace.database.session():
        for feeder_id, entry in stage.workspace.catalog.feeders.items():
            if not selection.has(feeder_id, ALL_MONTHS):
                continue
            months = set(stage.outdated(feeder_id))
            if not selection.only_outdated:
                months |= {
                    month
                    for month in stage.fingerprints(feeder_id)
                    if stage.ledger.get((entry.number, month), ("", None))[1] != selection.label
                }
            if chosen := sorted(month for month in months if selection.has(feeder_id, month)):
                todo[feeder_id] = chosen
    return todo


def run_stage(stage: Stage[Any], selection: Selection) -> int:
    """Compute and store the partitions, and count them. A feeder that fails is set aside; the rest go on."""
    database = stage.workspace.database
    with database.session():
        todo = {name: months for name, months in plan(stage, selection).items() if not stage.is_blocked(name)}
        _require_inputs(stage, todo)
    if not (feeders := list(todo)):
        return 0
    size = max(ROWS_PER_BATCH // stage.grid.size, stage.workspace.workers)
    running: dict[str, Future[Replacement]] = {}
    with _workers(stage.workspace.workers) as pool:
        # One batch is stored while the next is computed; the last round only stores.
        for first in [*range(0, len(feeders), size), len(feeders)]:
            wait(running.values())
            report_progress(stage.name, first, len(feeders))
            finished = running
            with database.session():
                running = {
                    name: _start(pool, stage, name, todo[name]) for name in feeders[first : first + size]
                }
                _store(stage, finished, selection.label)
    return sum(map(len, todo.values()))


@contextmanager
def _workers(count: int) -> Iterator[ThreadPoolExecutor]:
    # One BLAS thread each: more would fight over the cores, and make sums depend on their number.
    pool = ThreadPoolExecutor(count)
    try:
        with threadpool_limits(1):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _require_inputs(stage: Stage[Any], todo: dict[str, list[str]]) -> None:
    """Dagster lets a partition run whose upstream partition never did."""
    for upstream in stage.inputs:
        for feeder_id, months in todo.items() if stage.partitioned and upstream.partitioned else ():
            if lacking := sorted(set(months) & set(upstream.outdated(feeder_id))):
                raise StudyError(
                    f"{stage.name} needs {upstream.name} of feeder {feeder_id} in {lacking[0]}, which is missing "
                    "or out of date. Select the upstream assets too."
                )


def _start(
    pool: ThreadPoolExecutor, stage: Stage[Any], feeder_id: str, months: Sequence[str]
) -> Future[Replacement]:
    fingerprints = stage.fingerprints(feeder_id)
    partitions = [Partition(month, fingerprints[month], *stage.bounds(month)) for month in months]
    try:
        return pool.submit(_compute, stage.task(feeder_id), stage.number(feeder_id), partitions)
    except StudyError:
        raise
    except Exception as error:
        failed: Future[Replacement] = Future()
        failed.set_exception(error)
        return failed


def _compute(task: Task[Any], feeder_no: int, partitions: Sequence[Partition]) -> Replacement:
    output = task()
    counted = [
        Partition(p.month, p.fingerprint, p.start, p.stop, output.counts.get(p.month, {})) for p in partitions
    ]
    return Replacement(feeder_no, counted, output.rows, output.details).trimmed()


def _store(stage: Stage[Any], finished: dict[str, Future[Replacement]], label: str) -> None:
    database, replacements = stage.workspace.database, []
    for feeder_id, future in finished.items():
        if error := future.exception():
            log.info("%s failed on feeder %s.", stage.name, feeder_id, exc_info=error)
            results.set_feeder_aside(
                database, stage.number(feeder_id), stage.name, f"{type(error).__name__}: {error}"
            )
        else:
            replacements.append(future.result())
    results.replace(database, stage.name, replacements, written_by=label, voids=stage.voids)
