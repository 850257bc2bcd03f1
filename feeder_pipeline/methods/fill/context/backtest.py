"""Hiding a feeder's own readings, to learn which method to trust in which gap, and how far."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, Mask
from feeder_pipeline.methods.fill.context.gap_classes import CLASS_HOURS, class_of, reach_hours
from feeder_pipeline.methods.fill.context.models import Estimate, Situation
from feeder_pipeline.study.grid import DAY, Grid

HOUR = timedelta(hours=1)
# The stretches to hide: their length, and the share of the series that they take.
STRETCHES = (
    (14 * DAY, 0.04),
    (4 * DAY, 0.055),
    (DAY, 0.035),
    (6 * HOUR, 0.02),
    (HOUR, 0.008),
    (timedelta(0), 0.002),
)
MAX_STRETCHES = 80
PLACES_TRIED = 8
COVERAGE = 0.9
MIN_SAMPLES = 12
# A rival is blended in only if it gains this share of the error, at this t over the hidden stretches.
RIVAL_WEIGHTS, MIN_GAIN, MIN_T, MIN_STRETCHES = (0.25, 0.5, 1.0), 0.03, 3.0, 4
# For classes that could not be tested: the band of the shortest, and the growth from one to the next.
UNTESTED_BAND, UNTESTED_GROWTH = 2.5, 1.2
# A quantile taken from a few stretches tends to miss the rare bad one.
FEW_STRETCHES_MARGIN = 0.2


@dataclass(frozen=True)
class Choice:
    """How to fill one quantity in one situation and class of gap, and how well that did."""

    rival: str | None
    rival_weight: float
    band: float
    """Half the 90% band, in multiples of the estimate's spread."""
    error_percent: float = np.nan
    """The mean absolute error, in per cent of the mean reading. NaN if the class could not be tested."""
    tested_samples: int = 0
    errors_by_method: Mapping[str, float] = field(default_factory=dict)


def choose_stretches(readings: Mask, grid: Grid, rng: np.random.Generator) -> Ints:
    """Number the stretches to hide from 1, in places that are rich in readings; 0 elsewhere."""
    stretches = np.zeros(grid.size, np.int16)
    totals = np.concatenate([[0], np.cumsum(readings)])
    first, last = np.flatnonzero(readings)[[0, -1]]
    number = 0
    for duration, share in STRETCHES:
        length = max(grid.samples(duration), 1)
        if length * 7 > last - first:
            continue
        wanted = int(
            np.clip(round(share * (last - first) / length), 1 if duration > DAY else 3, MAX_STRETCHES)
        )
        places = rng.integers(first + 1, last - length, (wanted, PLACES_TRIED))
        richness = (totals[places + length] - totals[places]) * 10 // length
        for ranked in np.take_along_axis(places, np.argsort(-richness, axis=1, kind="stable"), axis=1):
            free = (start for start in ranked if not stretches[start - 1 : start + length + 1].any())
            if (start := next(free, None)) is not None and length * 2 < totals[-1] - np.count_nonzero(
                stretches
            ):
                stretches[start : start + length] = number = number + 1
    return stretches


def judge(
    truth: Floats,
    stretches: Ints,
    estimate: Estimate,
    phases: Sequence[int],
    rivals: Mapping[str, Floats],
    grid: Grid,
    name: str,
) -> list[Choice]:
    """A choice for each class of gap, from the hidden readings of these phases."""
    columns = []
    for phase in phases:
        gaps = np.isnan(truth[phase]) | (stretches > 0)
        scored = ~np.isnan(truth[phase, gaps])
        at = np.flatnonzero(gaps)[scored]
        misses = [values[phase, at] - truth[phase, at] for values in (estimate.values, *rivals.values())]
        classes = class_of(reach_hours(gaps, grid))[scored]
        columns.append([classes, stretches[at], estimate.spread[phase, at], *misses])
    classes, groups, spread, own, *others = np.concatenate(columns, axis=1)
    percent = 100 / max(float(np.nanmean(np.abs(truth[:, :: grid.size // 5000 + 1]))), 1e-12)
    choices: list[Choice] = []
    for gap_class in range(len(CLASS_HOURS)):
        tested = (classes == gap_class) & ~np.isnan(own)
        least = choices[-1].band if choices and choices[-1].tested_samples else 0.0
        if tested.sum() < MIN_SAMPLES:
            growth = UNTESTED_GROWTH if CLASS_HOURS[gap_class - 1] >= grid.step / HOUR else 1
            choices.append(Choice(None, 0, choices[-1].band * growth if choices else UNTESTED_BAND))
            continue
        errors = {rival: other[tested] for rival, other in zip(rivals, others, strict=True)}
        group = np.unique(groups[tested], return_inverse=True)[1]
        rival, weight = _best_rival(own[tested], errors, group)
        sizes = np.abs(own[tested] + weight * (errors[rival] - own[tested]) if rival else own[tested])
        band = np.quantile(sizes / spread[tested], COVERAGE) * (1 + FEW_STRETCHES_MARGIN / (group.max() + 1))
        means = {
            method: percent * float(np.abs(each).mean())
            for method, each in ({name: own[tested]} | errors).items()
        }
        choices.append(
            Choice(rival, weight, max(float(band), least), percent * sizes.mean(), len(sizes), means)
        )
    return choices


def _best_rival(own: Floats, rivals: Mapping[str, Floats], group: Ints) -> tuple[str | None, float]:
    """Errors within a stretch go together, so it is stretches that count as evidence, not samples."""
    if group.max() + 1 < MIN_STRETCHES:
        return None, 0.0
    wins = [(float(MIN_GAIN * np.abs(own).sum()), "", 0.0), *_significant_gains(own, rivals, group)]
    _, rival, weight = max(wins)
    return rival or None, weight


def _significant_gains(
    own: Floats, rivals: Mapping[str, Floats], group: Ints
) -> Iterator[tuple[float, str, float]]:
    for rival, errors in rivals.items():
        for weight in RIVAL_WEIGHTS:
            gains = np.bincount(group, np.abs(own) - np.abs(own + weight * (errors - own)))
            if gains.mean() > MIN_T * gains.std(ddof=1) / np.sqrt(len(gains)):
                yield float(gains.sum()), rival, weight


# By quantity and situation, a choice for each class of gap.
Choices = Mapping[tuple[str, Situation], Sequence[Choice]]
