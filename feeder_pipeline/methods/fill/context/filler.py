"""Backtesting a feeder, and filling it by what the backtest found."""

import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, Mask, on_any
from feeder_pipeline.methods.fill.base import Fill, FillContext, Filler, as_values
from feeder_pipeline.methods.fill.consistency import reconcile
from feeder_pipeline.methods.fill.context.backtest import (
    UNTESTED_BAND,
    UNTESTED_GROWTH,
    Choice,
    Choices,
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
        measured = [q for q in series.quantities if not np.isnan(series.evidence[series.rows(q)]).all()]
        self.models = [QuantityModel(series, quantity, context) for quantity in measured]
        if only is not None:
            for model in self.models:
                model.gaps = model.gaps & only[model.rows]
        self.situations = {model.quantity: model.situations(self._others(model)) for model in self.models}

    def backtest(self) -> Choices:
        """Tests the situations that the feeder's gaps are in."""
        series, hidden = self._series, np.zeros(self._series.values.shape, bool)
        rng = np.random.default_rng(zlib.crc32(series.feeder.feeder_id.encode()))
        models = [model for model in self.models if model.gaps.any()]
        stretches = [
            choose_stretches(on_any(~np.isnan(model.readings)), series.grid, rng) for model in models
        ]
        for model, numbers in zip(models, stretches, strict=True):
            hidden[model.rows] = numbers > 0
        hidden[:, : series.in_service_from] = False
        # Curves fitted beforehand have seen the readings that are hidden now.
        damaged, context = series.without(hidden), replace(self._context, weekday_curves=None)
        others = self._run([*self._rivals, self._method], damaged, context) if models else {}
        choices = {}
        for model, numbers in zip(models, stretches, strict=True):
            rivals = {name: others[name][model.rows] for name in self._rivals}
            wanted = self._wanted(model)
            for situation, estimate in self._estimates(model, others, numbers > 0).items():
                if needed := [phase for each, phase in wanted if each is situation]:
                    phases = needed if situation is Situation.PHASES else range(len(model.rows))
                    choices[model.quantity.value, situation] = judge(
                        model.readings, numbers, estimate, phases, rivals, series.grid, self._method
                    )
        return choices

    def fill(self, choices: Choices) -> Fill:
        series = self._series
        chosen = sorted({_choice(choices, *case).rival or CONTEXT for case in self.count_cases()})
        others = self._run([*chosen, self._method], series, self._context)
        values, half_bands = np.full(series.values.shape, np.nan), np.full(series.values.shape, np.nan)
        codes, names = np.zeros(series.values.shape, np.uint8), {"": 0}
        for model in (model for model in self.models if model.gaps.any()):
            estimates = self._estimates(model, others)
            for phase, row in enumerate(model.rows):
                # A reading is rounded, so no band can be narrower than that.
                rounding = resolution(model.readings[phase, ~np.isnan(model.readings[phase])][-5000:]) / 2
                for situation, gap_class, at, hours in self._cases(model, phase):
                    choice = _choice(choices, model.quantity.value, situation, gap_class)
                    estimate = estimates[situation]
                    values[row, at] = estimate.values[phase, at]
                    if choice.rival:
                        values[row, at] += choice.rival_weight * (
                            others[choice.rival][row, at] - values[row, at]
                        )
                    growth = np.maximum(hours / CLASS_HOURS[-1], 1) ** LONG_GAP_GROWTH
                    half_bands[row, at] = np.maximum(
                        choice.band * growth * estimate.spread[phase, at], rounding
                    )
                    codes[row, at] = names.setdefault(self.name(situation, choice), len(names))
        return _assemble(series, reconcile(series, values, half_bands), half_bands, codes, tuple(names))

    def count_cases(self) -> Counter[tuple[str, Situation, int]]:
        """The missing values by quantity, situation and class of gap."""
        counts: Counter[tuple[str, Situation, int]] = Counter()
        for model in self.models:
            for phase in range(len(model.rows)):
                for situation, gap_class, at, _ in self._cases(model, phase):
                    counts[model.quantity.value, situation, gap_class] += len(at)
        return counts

    def _cases(self, model: QuantityModel, phase: int) -> Iterator[tuple[Situation, int, Ints, Floats]]:
        """A phase's missing samples by situation and class of gap, with their reach in hours."""
        gaps, hours = np.flatnonzero(model.gaps[phase]), reach_hours(model.gaps[phase], model.grid)
        cases = self.situations[model.quantity][phase, gaps].astype(int) * len(CLASS_HOURS) + class_of(hours)
        for case in np.unique(cases):
            situation, gap_class = divmod(int(case), len(CLASS_HOURS))
            yield Situation(situation), gap_class, gaps[cases == case], hours[cases == case]

    def _others(self, model: QuantityModel) -> list[QuantityModel]:
        return [other for other in self.models if other is not model]

    def _wanted(self, model: QuantityModel) -> list[tuple[Situation, int]]:
        situations = self.situations[model.quantity]
        return [
            (Situation(situation), phase)
            for phase, gaps in enumerate(model.gaps)
            for situation in np.unique(situations[phase, gaps])
        ]

    def _estimates(
        self, model: QuantityModel, others: Mapping[str, Floats], hidden: Mask | None = None
    ) -> dict[Situation, Estimate]:
        if self._method == CONTEXT:
            return model.estimate(self._wanted(model), self._others(model), hidden)
        level = np.nanmean(np.abs(model.readings), axis=1, keepdims=True) + 1e-9
        estimate = Estimate(
            others[self._method][model.rows], np.broadcast_to(0.05 * level, model.readings.shape)
        )
        return dict.fromkeys(Situation, estimate)

    def _run(self, names: Sequence[str], series: FeederSeries, context: FillContext) -> dict[str, Floats]:
        return {
            name: self._fillers[name](series, context).series.evidence for name in names if name != CONTEXT
        }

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
        at = np.flatnonzero(codes[row])
        middle, half = estimates[row, at], half_bands[row, at]
        values[row, at], low[row, at], high[row, at] = (
            as_values(series, channel, each) for each in (middle, middle - half, middle + half)
        )
        # A band that spans lagging and leading is both ends of the scale, which only all of it can cover.
        wraps = at[(low[row, at] > 0) & (high[row, at] < 0)]
        low[row, wraps], high[row, wraps] = -1, 1
    return Fill(series.with_values(values), codes, names, low, high)
