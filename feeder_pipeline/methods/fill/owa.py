"""The optimally weighted average (OWA) of the line across a gap and the historical average.

Peppanen et al., "Handling Bad or Missing Smart Meter Data through Advanced Data Imputation", equations
4 to 7 and algorithm 1. Departures: alpha is per 15 minutes whatever the step; it is found by a search
over 0 to 2, because the error is not convex and Newton's method can diverge; and a training period
needs readings only at its two edges, so that a series with scattered gaps can still be trained on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, find_runs, run_positions
from feeder_pipeline.methods.fill.base import Fill, FillContext
from feeder_pipeline.methods.fill.historical_average import History
from feeder_pipeline.methods.fill.interpolation import interpolate
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.method_settings import FillSettings
from feeder_pipeline.study.series import FeederSeries

PAPER_STEP = timedelta(minutes=15)
PAPER_ALPHA = 0.1081
# In the paper's samples. It gives their number and range, not their spacing.
PAPER_LENGTHS = np.linspace(3, 100, 29).round().astype(int)
# Densest near zero, where the weight is most sensitive: 0.003 apart around the paper's value.
ALPHAS = 2 * np.linspace(0, 1, 301) ** 2
# These bound the cost of training. Adjacent samples of a period say nearly the same.
SAMPLES_PER_PERIOD = 8
MAX_NEIGHBOURS = 12
DRAWS_PER_PERIOD = 8


@dataclass(frozen=True)
class Trials:
    """Readings inside periods that were hidden one at a time, and both estimates of each."""

    position: Ints
    start: Ints
    length: Ints
    """Of the period, in samples."""
    distance: Floats
    """To the nearest reading outside the period, in quarters of an hour."""
    truth: Floats
    linear: Floats
    historical: Floats


def weighted_average(linear: Floats, historical: Floats, distance: Floats, *, alpha: float) -> Floats:
    """Equations 4 and 5. Where there is no history, the line stands alone."""
    weight = np.exp(-alpha * distance)
    return np.where(np.isnan(historical), linear, weight * linear + (1 - weight) * historical)


def draw_periods(values: Floats, grid: Grid, *, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Steps 1 to 4: the starts and stops of up to `count` periods of each length, each between two readings."""
    lengths = np.unique(np.maximum(np.round(PAPER_LENGTHS * (PAPER_STEP / grid.step)), 1)).astype(int)
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return known, known
    starts = rng.choice(known, (len(lengths), DRAWS_PER_PERIOD * count)) + 1
    stops = starts + lengths[:, None]
    usable = (stops < len(values)) & ~np.isnan(values.take(stops, mode="clip"))
    usable &= usable.cumsum(axis=1) <= count
    return starts[usable], stops[usable]


def run_trials(
    values: Floats, grid: Grid, history: History, periods: tuple[Ints, Ints], *, at_most: int | None = None
) -> Trials:
    """Step 5, for every reading of each period, or for `at_most` evenly spread ones."""
    starts, stops = periods
    counts = stops - starts if at_most is None else np.minimum(stops - starts, at_most)
    start, stop = np.repeat(starts, counts), np.repeat(stops, counts)
    rank = run_positions(np.zeros_like(counts), counts)
    position = start + (2 * rank + 1) * (stop - start) // (2 * np.repeat(counts, counts))
    read = ~np.isnan(values[position])
    position, start, stop = position[read], start[read], stop[read]
    before, after = position - start + 1, stop - position
    return Trials(
        position=position,
        start=start,
        length=stop - start,
        distance=np.minimum(before, after) * (grid.step / PAPER_STEP),
        truth=values[position],
        linear=(values[start - 1] * after + values[stop] * before) / (before + after),
        historical=history.average(position, hiding=(start, stop)),
    )


def optimal_alphas(trials: Trials) -> Floats:
    """Step 6: for each length at which the two estimates differ, the alpha of least squared error (eq. 7)."""
    usable = np.abs(trials.linear - trials.historical) > 1e-9 * np.abs(trials.linear)
    apart, miss = (trials.linear - trials.historical)[usable], (trials.historical - trials.truth)[usable]
    lengths, row = np.unique(trials.length[usable], return_inverse=True)
    distances, column = np.unique(trials.distance[usable], return_inverse=True)
    # The weight depends on the distance alone, so the samples are summed by distance once for all alphas.
    shape = len(lengths), len(distances)
    squares, products = (
        np.bincount(row * shape[1] + column, terms, shape[0] * shape[1]).reshape(shape)
        for terms in (apart * apart, apart * miss)
    )
    weights = np.exp(-np.outer(distances, ALPHAS))
    return ALPHAS[(squares @ weights**2 + 2 * products @ weights).argmin(axis=1)]


def train_alpha(fleet: Sequence[FeederSeries], quantity: Quantity, settings: FillSettings) -> float:
    """Algorithm 1 on each meter's most complete phase: the mean over all meters and lengths.

    With nothing to train on, it is the paper's own value.
    """
    alphas: list[float] = []
    for series in fleet:
        if rows := series.rows(quantity):
            values, grid = series.evidence[min(rows, key=lambda row: series.gaps[row].sum())], series.grid
            periods = draw_periods(
                values, grid, count=settings.owa.training_periods, rng=np.random.default_rng(0)
            )
            history = History(values, grid, settings.historical_average)
            alphas.extend(
                optimal_alphas(run_trials(values, grid, history, periods, at_most=SAMPLES_PER_PERIOD))
            )
    return float(np.mean(alphas)) if alphas else PAPER_ALPHA


def fill_owa(series: FeederSeries, context: FillContext) -> Fill:
    """The line near the edges of a gap, giving way to the historical average further in."""
    grid, settings = series.grid, context.settings
    fleet = [series, *context.neighbours[:MAX_NEIGHBOURS]] if settings.owa.train_on == "fleet" else [series]
    estimates = np.full(series.values.shape, np.nan)
    for quantity in series.quantities:
        alpha = settings.owa.alpha
        for row in series.rows(quantity):
            if not series.gaps[row].any():
                continue
            if alpha is None:
                alpha = train_alpha(fleet, quantity, settings)
            values = series.evidence[row]
            gaps, distance = _distances(values)
            historical = History(values, grid, settings.historical_average).average(gaps)
            estimates[row, gaps] = weighted_average(
                interpolate(values)[gaps], historical, distance * (grid.step / PAPER_STEP), alpha=alpha
            )
    return Fill.of(series).then("owa", estimates)


def _distances(values: Floats) -> tuple[Ints, Ints]:
    """The missing samples, and how far each is from the nearest reading."""
    starts, stops = find_runs(np.isnan(values))
    gaps, size = run_positions(starts, stops), len(values)
    before = np.repeat(np.where(starts > 0, starts - 1, -size), stops - starts)
    after = np.repeat(np.where(stops < size, stops, 2 * size), stops - starts)
    return gaps, np.minimum(gaps - before, after - gaps)
