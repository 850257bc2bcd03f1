"""Mining a feeder's rules, and finding the one that applies at an instant."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, on_any
from feeder_pipeline.methods.rules.apriori import Rule, strong_rules
from feeder_pipeline.methods.rules.preparation import find_jumps, find_noise, interval_edges
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.rule_settings import RuleSettings

MIN_FEATURES = 2
MIN_INSTANTS = 100
# As an index, -1 is the spare last place of each lookup table.
NO_INTERVAL = NO_RULE = -1


@dataclass(frozen=True)
class Rulebook:
    quantities: tuple[Quantity, ...]
    edges: tuple[Floats, ...]
    """For each feature, the edges of its intervals."""
    rules: Sequence[Rule]
    """The most confident first."""
    history: Floats
    """The values that the rules were mined from."""
    instants: Ints
    """Where in the series they lie."""

    @property
    def table_shape(self) -> tuple[int, ...]:
        """A place for each combination of intervals, `NO_INTERVAL` among them."""
        return tuple(len(edges) for edges in self.edges)

    def encode(self, values: Floats) -> Ints:
        return encode(values, self.edges)

    def match(self, codes: Ints, feature: int) -> Ints:
        """By instant, the most confident rule about `feature` whose prior holds, or `NO_RULE`."""
        return self._best_rules[feature][tuple(codes)]

    @cached_property
    def _best_rules(self) -> Ints:
        best = np.full((len(self.edges), *self.table_shape), NO_RULE)
        for number, rule in reversed(list(enumerate(self.rules))):
            prior: dict[int, int | slice] = {item.feature: item.interval for item in rule.prior}
            box = tuple(prior.get(feature, slice(None)) for feature in range(len(self.edges)))
            best[rule.posterior.feature][box] = number
        return best


def mine_rules(quantities: Sequence[Quantity], values: Floats, settings: RuleSettings) -> Rulebook | None:
    """Denoise a bounded sample of the complete instants, discretise it and run Apriori.

    None with fewer than two features or a hundred complete instants.
    """
    instants = np.flatnonzero(~on_any(np.isnan(values)))
    if len(quantities) < MIN_FEATURES or len(instants) < MIN_INSTANTS:
        return None
    instants = instants[~find_jumps(values[:, instants])]
    if len(instants) > settings.sample_size:
        # Drawn at random, because a stride can keep landing on the same times of day.
        instants = np.sort(np.random.default_rng(0).choice(instants, settings.sample_size, replace=False))
    if len(instants) < MIN_INSTANTS // 2:
        return None
    instants = instants[~find_noise(values[:, instants], noise_share=settings.noise_share)]
    history = values[:, instants]
    edges = tuple(
        interval_edges(row, getattr(settings.intervals, quantity))
        for quantity, row in zip(quantities, history, strict=True)
    )
    rules = strong_rules(
        encode(history, edges), min_support=settings.min_support, min_confidence=settings.min_confidence
    )
    return Rulebook(tuple(quantities), edges, rules, history, instants)


def encode(values: Floats, edges: Sequence[Floats]) -> Ints:
    """Each value's interval, or `NO_INTERVAL` if it is missing or beyond history."""
    return np.array(
        [
            np.where(
                (row >= own[0]) & (row <= own[-1]), np.searchsorted(own[1:-1], row, "right"), NO_INTERVAL
            )
            for row, own in zip(values, edges, strict=True)
        ]
    )
