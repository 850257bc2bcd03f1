"""Choosing the study's grid from its settings and its readings."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from feeder_pipeline.arrays import Ints, Mask
from feeder_pipeline.errors import StudyError
from feeder_pipeline.study.grid import DAY, MICROSECOND, Grid, from_micros, to_micros
from feeder_pipeline.study.settings import Settings

USUAL_STEPS = tuple(timedelta(minutes=m) for m in (5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720, 1440))
# Readings are strays if more than this many days part them from the rest, and they are under this share of it.
STRAY_RULES = ((60, 0.0005), (366, 0.01), (5 * 366, 0.5))
HELD_STEP = timedelta(minutes=15)
MAX_SAMPLES, MAX_YEARS = 6_000_000, 100


def usual_step(stamps: Sequence[Ints]) -> timedelta:
    """The round step that most feeders mostly report at, from each one's reading times; of a tie, the finer.

    Values that were stored on change have no say. A study of nothing else gets `HELD_STEP`.
    """
    if not stamps:
        return HELD_STEP
    sizes = np.array([step // MICROSECOND for step in USUAL_STEPS], float)
    borders = np.sqrt(sizes[1:] * sizes[:-1])
    intervals = (np.diff(np.unique(micros)) for micros in stamps)
    votes = [np.bincount(np.searchsorted(borders, each)).argmax() for each in intervals if len(each)]
    return USUAL_STEPS[np.bincount(votes or [0]).argmax()]


def find_strays(days: Ints, row_counts: Ints) -> Mask:
    """Which entries are dated far from the bulk, as by a relay whose clock was reset to 1970."""
    distinct, index = np.unique(days, return_inverse=True)
    before = np.cumsum(np.bincount(index, row_counts))[:-1] / row_counts.sum()
    pauses = np.diff(distinct)
    first, last = 0, len(distinct) - 1
    for pause, share in STRAY_RULES:
        first = max([first, *(np.flatnonzero((pauses > pause) & (before < share)) + 1)])
        last = min([last, *np.flatnonzero((pauses > pause) & (1 - before < share))])
    return (index < first) | (index > last)


def sampled_span(firsts: Ints, lasts: Ints, held: Mask, step: timedelta) -> tuple[int, int]:
    """The instants whose nearest samples open and close the grid. A held value counts in the step it lies in."""
    earlier = held * (0 if step == DAY else step // MICROSECOND // 2 - 1)
    return int((firsts - earlier).min()), int((lasts - earlier).max())


def choose_grid(settings: Settings, step: timedelta, first_micros: int, last_micros: int) -> Grid:
    """The grid, in step with local midnight, over the period of the settings or else of the readings."""
    first, last = from_micros(first_micros), from_micros(last_micros)
    zone = ZoneInfo(settings.timezone)
    # A reading halfway between two samples belongs to the earlier.
    half = timedelta(0) if step == DAY else step / 2 - timedelta.resolution
    day = (settings.first_instant or first + half).astimezone(zone).date()
    midnight = from_micros(to_micros(datetime.combine(day, time.min, zone)))
    start, stop = (first - midnight + half) // step, (last - midnight + half) // step
    if step == DAY:
        start, stop = ((moment.astimezone(zone).date() - day).days for moment in (first, last))
        midnight += _clocks_go_back_by(midnight, stop, zone)
    if settings.first_instant:
        start = -((midnight - settings.first_instant) // step)
    if settings.last_instant:
        stop = min(stop, (settings.last_instant - midnight) // step)
    if stop < start and not (settings.start or settings.end):
        stop = start
    if stop < start or (settings.last_instant and settings.last_instant < first - step / 2):
        raise StudyError(
            f"study.toml: start and end leave no readings, which run from {first:%Y-%m-%d} to {last:%Y-%m-%d}. "
            "Correct or remove them."
        )
    if stop - start >= MAX_SAMPLES or (stop - start) * step > timedelta(days=366 * MAX_YEARS):
        raise StudyError(
            f"study.toml: the period from {midnight + start * step:%Y-%m-%d} to {midnight + stop * step:%Y-%m-%d} "
            f"has {stop - start + 1:,} steps. The limits are {MAX_SAMPLES:,} steps and {MAX_YEARS} years. "
            "Set start and end, or a longer step."
        )
    return Grid(midnight + start * step, step, stop - start + 1, settings.timezone, settings.holiday_rules)


def _clocks_go_back_by(midnight: datetime, day_count: int, zone: ZoneInfo) -> timedelta:
    """Samples 24 hours apart from a summer's midnight would fall on the evening before in winter."""
    days = range(min(max(day_count, 0), 366 * MAX_YEARS) + 1)
    offsets = [(midnight + day * DAY).astimezone(zone).utcoffset() or timedelta(0) for day in days]
    return offsets[0] - min(offsets)
