"""Outlier detection: which readings break a rule.

Departures: a rule that holds 60% of the time would condemn the other 40%, so every interval that
history shows with its prior is accepted. Where no rule matches there is no verdict. A faulty feature
also breaks the rules that have it as a prior, so only the fewest features that explain an instant are blamed.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, Mask, on_all
from feeder_pipeline.methods.rules.rulebook import NO_INTERVAL, NO_RULE, Rulebook


class Breaks(NamedTuple):
    """Both are features by instants."""

    rule: Ints
    """The rule that the value breaks, or `NO_RULE`."""
    excess: Floats
    """How far above or below the nearest accepted interval such a value lies."""


def find_breaks(book: Rulebook, values: Floats, *, margin: float) -> Breaks:
    """Blame features only where the others, at least half of all, are in a state that history knows.

    So a record load, which takes I, P and Q beyond history together, gets no verdict. Among equally
    few suspects, those are blamed that leave the commonest state.
    """
    count, size = values.shape
    codes, known = book.encode(values), ~np.isnan(values)
    states = np.zeros(book.table_shape)
    np.add.at(states, tuple(book.encode(book.history)), 1)
    breaks = Breaks(np.full(values.shape, NO_RULE), np.zeros(values.shape))
    unexplained = _frequency(states, codes, known) == 0
    for number in range(1, count // 2 + 1):
        at = np.flatnonzero(unexplained & (known.sum(axis=0) >= 2 * number))
        commonest = np.zeros(len(at))
        for suspects in combinations(range(count), number):
            trusted = known[:, at] & ~np.isin(np.arange(count), suspects)[:, None]
            frequency = _frequency(states, codes[:, at], trusted) * on_all(known[np.ix_(suspects, at)])
            better = frequency > commonest
            commonest[better] = frequency[better]
            blamed, priors = at[better], np.where(trusted, codes[:, at], NO_INTERVAL)[:, better]
            breaks.rule[:, blamed], breaks.excess[:, blamed] = NO_RULE, 0
            for feature in suspects:
                rule = book.match(priors, feature)
                excess = _excess(book, feature, rule, values[feature, blamed])
                broken = np.abs(excess) > margin * np.median(np.diff(book.edges[feature]))
                breaks.rule[feature, blamed[broken]] = rule[broken]
                breaks.excess[feature, blamed[broken]] = excess[broken]
        unexplained[at[commonest > 0]] = False
    return breaks


def _frequency(states: Floats, codes: Ints, trusted: Mask) -> Floats:
    """By instant, how often history had the trusted features in these same intervals."""
    frequency = np.zeros(codes.shape[1])
    patterns = 2 ** np.arange(len(codes)) @ trusted
    for pattern in np.unique(patterns):
        at = np.flatnonzero(patterns == pattern)
        used = trusted[:, at[0]]
        frequency[at] = states.sum(axis=tuple(np.flatnonzero(~used)))[tuple(codes[used][:, at])]
    return frequency


def _excess(book: Rulebook, feature: int, rules: Ints, values: Floats) -> Floats:
    edges, excess = book.edges[feature], np.zeros(len(values))
    for number in np.unique(rules[rules != NO_RULE]):
        at, accepted = rules == number, np.array(book.rules[number].accepted)[:, None]
        beyond = values[at] - np.clip(values[at], edges[accepted], edges[accepted + 1])
        excess[at] = np.take_along_axis(beyond, np.abs(beyond).argmin(axis=0)[None], axis=0)[0]
    return excess
