"""feeder-pipeline run"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from feeder_pipeline.commands.interrupt import before_forced_exit
from feeder_pipeline.commands.terminal import showing_progress
from feeder_pipeline.defs.instance import fail_abandoned_runs, home_of, open_instance
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.defs.update import Updater
from feeder_pipeline.errors import StoreError
from feeder_pipeline.ingest.tables.names import plain_text
from feeder_pipeline.pipeline.summary import summarise
from feeder_pipeline.pipeline.workspace import Workspace


@contextmanager
def updating(workspace: Workspace, *, verbose: bool) -> Iterator[Updater]:
    """An updater on the study's own Dagster instance, with progress on the terminal."""
    location = StudyLocation.of(workspace.study.folder, workspace.output)
    with (
        showing_progress(verbose=verbose),
        workspace.exclusive(),
        _explaining_history_errors(workspace.output),
        open_instance(workspace.output) as instance,
        before_forced_exit(lambda: fail_abandoned_runs(instance)),
    ):
        fail_abandoned_runs(instance)
        try:
            yield Updater(location, instance, verbose)
        except KeyboardInterrupt:
            fail_abandoned_runs(instance)
            raise


@contextmanager
def _explaining_history_errors(output: Path) -> Iterator[None]:
    """Dagster may wrap what SQLite raised, or raise something else while it cleans up."""
    try:
        yield
    except StoreError:
        raise
    except Exception as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, sqlite3.Error | OSError):
            cause = cause.orig if isinstance(cause, DBAPIError) else cause.__cause__ or cause.__context__
        home = home_of(output)
        is_ours = isinstance(cause, OSError) and Path(str(cause.filename)).is_relative_to(home)
        if not (is_ours or isinstance(cause, sqlite3.Error)):
            raise
        raise StoreError(
            f"{home}: Dagster's run history cannot be used ({getattr(cause, 'strerror', cause)}). "
            "Check free space and permissions. If it is damaged, delete that folder: no result is lost."
        ) from error


def run_study(
    study: Path,
    output: Path | None,
    *,
    feeders: Sequence[str],
    months: Sequence[str],
    full: bool,
    verbose: bool,
) -> int:
    workspace = Workspace(study, output)
    with updating(workspace, verbose=verbose) as updater:
        updater.update(feeders=list(map(plain_text, feeders)), months=months, full=full)
        summary = summarise(workspace, failures=updater.failures)
    if not updater.changed:
        print("Nothing has changed since the last run.")
    print(*summary.lines(), sep="\n")
    return 1 if summary.problems else 0
