"""Running a stage over feeders and months: several feeders at once, stored a batch at a time."""

import logging
from collections.abc import Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

from feeder_pipeline.errors import ClusterError, StudyError
from feeder_pipeline.pipeline.graph import AnyStage
from feeder_pipeline.pipeline.outdated import Selection, open_stage, plan
from feeder_pipeline.pipeline.stage import Stage, Task
from feeder_pipeline.pipeline.workers import Job, Workers, open_workers
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.progress import report_progress
from feeder_pipeline.store import results
from feeder_pipeline.store.results import Partition, Replacement

log = logging.getLogger(__name__)

ROWS_PER_BATCH = 1_000_000


def run_stage(workspace: Workspace, declared: AnyStage, selection: Selection) -> dict[str, list[str]]:
    """Compute and store the partitions, and name them as `plan` does. A feeder that fails is set aside."""
    stage, database = open_stage(workspace, declared), workspace.database
    with database.session():
        todo = {
            name: months
            for name, months in plan(workspace, declared, selection).items()
            if not stage.is_blocked(name)
        }
        _require_inputs(stage, todo)
        samples = stage.usual_size
    if not (feeders := list(todo)):
        return todo
    running: dict[str, Future[Replacement]] = {}
    with open_workers(stage.workspace, Job(len(feeders), samples, stage.is_heavy)) as workers:
        size = max(ROWS_PER_BATCH // samples, workers.count)
        # The next batch is queued before one is stored, so that the workers never wait for the database.
        for first in [*range(0, len(feeders), size), len(feeders)]:
            finished = running
            with database.session():
                running = {
                    name: _start(workers, stage, name, todo[name]) for name in feeders[first : first + size]
                }
            wait(finished.values())
            _store(stage, finished, selection.label)
            report_progress(stage.name, first, len(feeders))
    return todo


def _require_inputs(stage: Stage[Any], todo: dict[str, list[str]]) -> None:
    """Dagster lets a partition run whose upstream partition never did."""
    for upstream in stage.inputs:
        for feeder_id, months in todo.items() if stage.partitioned and upstream.partitioned else ():
            if lacking := sorted(set(months) & set(upstream.outdated(feeder_id))):
                raise StudyError(
                    f"{stage.name} needs {upstream.name} of feeder {feeder_id} in {lacking[0]}, which is missing "
                    "or out of date. Select the upstream assets too."
                )


def _start(workers: Workers, stage: Stage[Any], feeder_id: str, months: Sequence[str]) -> Future[Replacement]:
    fingerprints = stage.fingerprints(feeder_id)
    partitions = [
        Partition(month, fingerprints[month] + stage.mark, *stage.bounds(month)) for month in months
    ]
    try:
        return workers.submit(
            partial(_compute, stage.task_for(feeder_id, months), stage.number(feeder_id), partitions)
        )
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
        if isinstance(error := future.exception(), ClusterError):
            raise error
        if error:
            log.info("%s failed on feeder %s.", stage.name, feeder_id, exc_info=error)
            results.set_feeder_aside(
                database, stage.number(feeder_id), stage.name, f"{type(error).__name__}: {error}"
            )
        else:
            replacements.append(future.result())
    results.replace(database, stage.name, replacements, written_by=label, voids=stage.voids)
