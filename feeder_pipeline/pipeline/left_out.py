"""Counting the readings that the settings `start` and `end` leave out."""

from collections.abc import Callable

import numpy as np

from feeder_pipeline.arrays import Ints
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import readings
from feeder_pipeline.study.grid import DAY_MICROS, to_micros
from feeder_pipeline.study.settings import Settings


def left_out_by_period(workspace: Workspace) -> list[str]:
    """A remark for each setting that leaves out stored rows. Strays are counted as set aside instead."""
    first_day, last_day = workspace.catalog.plausible_days
    return _remarks(
        workspace.study.settings,
        lambda start, stop: readings.count_rows(workspace.database, start, stop),
        first_day * DAY_MICROS,
        (last_day + 1) * DAY_MICROS,
    )


def left_out_of(micros: Ints, settings: Settings) -> list[str]:
    """The same for the instants of rows in memory."""
    return _remarks(
        settings,
        lambda start, stop: int(np.count_nonzero((micros >= start) & (micros < stop))),
        int(micros.min()),
        int(micros.max()) + 1,
    )


def _remarks(settings: Settings, count: Callable[[int, int], int], start: int, stop: int) -> list[str]:
    remarks = []
    if settings.first_instant and (rows := count(start, to_micros(settings.first_instant))):
        remarks.append(f"Rows of readings left out by start = {settings.start} in study.toml: {rows:,}.")
    if settings.last_instant and (rows := count(to_micros(settings.last_instant) + 1, stop)):
        remarks.append(f"Rows of readings left out by end = {settings.end} in study.toml: {rows:,}.")
    return remarks
