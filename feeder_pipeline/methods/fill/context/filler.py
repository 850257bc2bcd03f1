"""Backtesting a feeder, and filling it by what the backtest found."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, Mask, on_any
from feeder_pipeline.methods.fill.base import Fill, FillContext, Filler, as_values
from feeder_pipeline.methods.fill.consistency import reconcile
from feeder_pipeline.methods.fill.context.backtest import (
    UNTESTED_BAND,
    UNTESTED_GROWTH,
    Choice,
    Choices,
    Hidden,
    choose_stretches,
    judge,
)
from feeder_pipeline.methods.fill.context.gap_classes import CLASS_HOURS, class_of, reach_hours
from feeder_pipeline.methods.fill.context.models import Estimate, QuantityModel, Situation
from feeder_pipeline.methods.noise import resolution
from feeder_pipeline.study.series import FeederSeries

CONTEXT = "context"
# Beyond the longest class, a band grows with this power of the gap's length.
LONG_GAP_GROWTH = 0.15
# By filler and row of the series.
_Filled = Mapping[str, Mapping[int, Floats]]


class _Case(NamedTuple):
    """A phase's missing samples in one situation and class of gap, with their reach in hours."""

    phase: int
    situation: Situation
    gap_class: int
    at: Ints
    hours: Floats


class BacktestedFill:
    """Fills by `method`, with bands. The context fill also blends in those of `rivals` that beat it."""

    def __init__(
        self,
        series: FeederSeries,
        context: FillContext,
        fillers: Mapping[str, Filler],
        method: str = CONTEXT,
        *,
        only: Mask | None = None,
    ) -> None:
        """With `only`, the gaps outside that mask stay open."""
        self._series, self._context, self._fillers, self._method = series, context, fillers, method
        self._rivals = [name for name in context.settings.rivals if method == CONTEXT != name]
        measured = [q for q in series.quantities if series.measured_rows(q)]
        self.models = [QuantityModel(series, quantity, context, only) for quantity in measured]
        self._with_gaps = [model for model in self.models if model.gaps.any()]
        self._cases = {model.quantity: list(self._find_cases(model)) for model in self._with_gaps}

    def backtest(self) -> Choices:
        """Tests the situations that the feeder's gaps are in."""
        series, models = self._series, self._with_gaps
        hidden = np.zeros(series.values.shape, bool)
        rng = np.random.default_rng(zlib.crc32(series.feeder.feeder_id.encode()))
        stretches = [choose_stretches(on_any(model.known), series.grid, rng) for model in models]
        for model, numbers in zip(models, stretches, strict=True):
            hidden[model.rows] = numbers > 0
        hidden[:, : series.in_service_from] = hidden[:, series.in_service_until :] = False
        # Curves fitted beforehand have seen the readings that are hidden now.
        context = replace(self._context, weekday_curves=None)
        # It is stretches that count as evidence, and they are the same on all phases. So rivals get only one.
        others = self._run(dict.fromkeys(self._rivals if models else (), ()), context, hidden)
        choices = {}
        for model, numbers in zip(models, stretches, strict=True):
            row = model.rows[model.fullest_phase]
            rivals = {model.fullest_phase: {name: others[name][row] for name in self._rivals}}
            by_phase = dict(enumerate(Hidden.of(each, numbers, series.grid) for each in model.readings))
            level = float(np.nanmean(np.abs(model.readings[:, :: series.grid.size // 5000 + 1])))
            for situation, estimate in self._estimates(model, others, numbers > 0).items():
                if needed := [phase for each, phase in self._wanted(model) if each is situation]:
                    tested = {p: by_phase[p] for p in needed} if situation is Situation.PHASES else by_phase
                    choices[model.quantity.value, situation] = judge(
                        tested, estimate, rivals, series.grid, self._method, level
                    )
        return choices

    def fill(self, choices: Choices) -> Fill:
        series = self._series
        rows_by_rival: dict[str, list[int]] = defaultdict(list)
        for model in self._with_gaps:
            for case in self._cases[model.quantity]:
                if rival := _choice(choices, model.quantity.value, case.situation, case.gap_class).rival:
                    rows_by_rival[rival] += model.rows
        others = self._run(rows_by_rival, self._context)
        values, half_bands = np.full((2, *series.values.shape), np.nan, np.float32)
        codes, names = np.zeros(series.values.shape, np.uint8), {"": 0}
        for model in self._with_gaps:
            estimates = self._estimates(model, others)
            # A reading is rounded, so no band can be narrower than that.
            rounding = [resolution(row[~np.isnan(row)][-5000:]) / 2 for row in model.readings]
            for phase, situation, gap_class, at, hours in self._cases[model.quantity]:
                choice = _choice(choices, model.quantity.value, situation, gap_class)
                row, estimate = model.rows[phase], estimates[situation]
                values[row, at] = estimate.values[phase, at]
                if choice.rival:
                    values[row, at] += choice.rival_weight * (others[choice.rival][row][at] - values[row, at])
                growth = np.maximum(hours / CLASS_HOURS[-1], 1) ** LONG_GAP_GROWTH
                half_bands[row, at] = np.maximum(
                    choice.band * growth * estimate.spread[phase, at], rounding[phase]
                )
                codes[row, at] = names.setdefault(self.name(situation, choice), len(names))
        return _assemble(series, reconcile(series, values, half_bands), half_bands, codes, tuple(names))

    def count_cases(self) -> Counter[tuple[str, Situation, int]]:
        """The missing values by quantity, situation and class of gap."""
        counts: Counter[tuple[str, Situation, int]] = Counter()
        for quantity, cases in self._cases.items():
            for case in cases:
                counts[quantity.value, case.situation, case.gap_class] += len(case.at)
        return counts

    def _find_cases(self, model: QuantityModel) -> Iterator[_Case]:
        for phase, situations in enumerate(model.situations(self._others(model))):
            gaps, hours = np.flatnonzero(model.gaps[phase]), reach_hours(model.gaps[phase], model.grid)
            cases = situations[gaps].astype(int) * len(CLASS_HOURS) + class_of(hours)
            for case in np.flatnonzero(np.bincount(cases)).tolist():
                situation, gap_class = divmod(case, len(CLASS_HOURS))
                yield _Case(phase, Situation(situation), gap_class, gaps[cases == case], hours[cases == case])

    def _others(self, model: QuantityModel) -> list[QuantityModel]:
        return [other for other in self.models if other is not model]

    def _wanted(self, model: QuantityModel) -> list[tuple[Situation, int]]:
        return sorted({(case.situation, case.phase) for case in self._cases[model.quantity]})

    def _estimates(
        self, model: QuantityModel, others: _Filled, hidden: Mask | None = None
    ) -> dict[Situation, Estimate]:
        if self._method == CONTEXT:
            return model.estimate(self._wanted(model), self._others(model), hidden)
        level = np.nanmean(np.abs(model.readings), axis=1, keepdims=True) + 1e-9
        values = np.array([others[self._method][row] for row in model.rows])
        return dict.fromkeys(Situation, Estimate(values, np.broadcast_to(0.05 * level, values.shape)))

    def _run(
        self, rivals: Mapping[str, Sequence[int]], context: FillContext, hidden: Mask | None = None
    ) -> _Filled:
        """Run the method on all rows, and each rival on the given ones and the fullest phase of each quantity."""
        fullest = {model.rows[model.fullest_phase] for model in self.models}
        rows_by_name = {name: sorted(fullest.union(rows)) for name, rows in rivals.items()}
        if self._method != CONTEXT and self._with_gaps:
            rows_by_name[self._method] = list(range(len(self._series.channels)))
        filled = {}
        for name, rows in rows_by_name.items():
            part = self._series.take(rows)
            fill = self._fillers[name](part if hidden is None else part.without(hidden[rows]), context)
            filled[name] = dict(zip(rows, fill.series.evidence, strict=True))
        return filled

    def name(self, situation: Situation, choice: Choice) -> str:
        """The method as `edits` gives it."""
        own = f"{CONTEXT}_{situation.label}" if self._method == CONTEXT else self._method
        if choice.rival is None:
            return own
        return choice.rival if choice.rival_weight == 1 else f"{own}+{choice.rival}"


def _choice(choices: Choices, quantity: str, situation: Situation, gap_class: int) -> Choice:
    """A backtest made before the gap arose may not have tested its situation. The nearest lends its band."""
    if (quantity, situation) in choices:
        return choices[quantity, situation][gap_class]
    tested = [each for each in Situation if (quantity, each) in choices]
    if not tested:
        return Choice(None, 0, UNTESTED_BAND * UNTESTED_GROWTH**gap_class)
    return Choice(
        None, 0, choices[quantity, min(tested, key=lambda each: abs(each - situation))][gap_class].band
    )


def _assemble(
    series: FeederSeries, estimates: Floats, half_bands: Floats, codes: Ints, names: tuple[str, ...]
) -> Fill:
    values = series.values.copy()
    low, high = np.full(values.shape, np.nan), np.full(values.shape, np.nan)
    for row, channel in enumerate(series.channels):
        at = np.flatnonzero(codes[row] > 0)
        middle, half = estimates[row, at].astype(np.float64), half_bands[row, at]
        values[row, at], low[row, at], high[row, at] = (
            as_values(series, channel, each) for each in (middle, middle - half, middle + half)
        )
        # A band that spans lagging and leading is both ends of the scale, which only all of it can cover.
        wraps = at[(low[row, at] > 0) & (high[row, at] < 0)]
        low[row, wraps], high[row, wraps] = -1, 1
    return Fill(series.with_values(values), codes, names, low, high)
