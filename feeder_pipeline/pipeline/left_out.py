"""Counting the readings that the settings `start` and `end` leave out."""

from collections.abc import Callable
from functools import partial

from feeder_pipeline.pipeline.catalog import Catalog
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import readings
from feeder_pipeline.study.grid import DAY_MICROS, to_micros
from feeder_pipeline.study.settings import Settings


def left_out_by_period(workspace: Workspace) -> list[str]:
    """A remark for each setting that leaves out stored rows. Strays are counted as set aside instead."""
    count = partial(readings.count_rows, workspace.database)
    return remarks_on_period(workspace.study.settings, workspace.catalog, count)


def remarks_on_period(settings: Settings, catalog: Catalog, count: Callable[[int, int], int]) -> list[str]:
    """`count` gives the number of rows from one microsecond until another."""
    start, stop = catalog.plausible_days[0] * DAY_MICROS, (catalog.plausible_days[1] + 1) * DAY_MICROS
    remarks = []
    if settings.first_instant and (rows := count(start, to_micros(settings.first_instant))):
        remarks.append(f"Rows of readings left out by start = {settings.start} in study.toml: {rows:,}.")
    if settings.last_instant and (rows := count(to_micros(settings.last_instant) + 1, stop)):
        remarks.append(f"Rows of readings left out by end = {settings.end} in study.toml: {rows:,}.")
    return remarks
