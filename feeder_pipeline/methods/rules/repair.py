"""Outlier repair: the least Mahalanobis cost inside the rule's box (equations 8 and 9), with feedback.

Departures: the faulty features are left out of the distance, or they would pull the repair towards the
fault. Repairs are fed back in at most 200 rounds, so one by one only while they are that few.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from feeder_pipeline.arrays import Floats, Ints, divide, on_all, on_any
from feeder_pipeline.methods.rules.preparation import whitening
from feeder_pipeline.methods.rules.rulebook import NO_RULE, Rulebook

FEEDBACK_ROUNDS = 200
# Costs this close, in standard deviations, are a tie.
TIE = 1e-9


def repair(book: Rulebook, values: Floats, *, carried: Sequence[Floats] = ()) -> Floats:
    """`values` with each NaN replaced where a rule matches the features that remain.

    `carried` gives each feature further rows, such as its phases, that are repaired from the same
    instants of history. They follow the features in the result.
    """
    count = len(values)
    result = np.vstack([values, *carried])
    owner = np.concatenate([np.arange(count), *(np.full(len(rows), f) for f, rows in enumerate(carried))])
    codes, missing = book.encode(values), np.isnan(values)
    rules = np.where(missing, [book.match(codes, feature) for feature in range(count)], NO_RULE)
    damaged = np.flatnonzero(on_any(rules != NO_RULE))
    history = result[:, book.instants]
    fed_back = history[:, :0]
    metrics: dict[int, Floats] = {}
    patterns = 2 ** np.arange(count) @ missing
    for batch in np.array_split(damaged, min(len(damaged), FEEDBACK_ROUNDS)) if len(damaged) else ():
        pool = np.hstack([history, fed_back])
        pool_codes = book.encode(pool[:count])
        cases = np.stack(np.broadcast_arrays(rules[:, batch], patterns[batch])).reshape(2, -1)
        for number, pattern in np.unique(cases[:, cases[0] != NO_RULE], axis=1).T:
            rule = book.rules[number]
            feature = rule.posterior.feature
            at = batch[(rules[feature, batch] == number) & (patterns[batch] == pattern)]
            sound = np.flatnonzero(~missing[:, at[0]])
            if pattern not in metrics:
                metrics[pattern] = whitening(book.history[sound])
            in_box = on_all(
                np.array([pool_codes[f] == interval for f, interval in (*rule.prior, rule.posterior)])
            )
            estimates = _cheapest(pool[:, in_box], values[np.ix_(sound, at)], sound, metrics[pattern])
            target = np.ix_(owner == feature, at)
            result[target] = np.where(np.isnan(result[target]), estimates[owner == feature], result[target])
        whole = batch[~on_any(np.isnan(result[:count, batch]))]
        fed_back = np.hstack([fed_back, result[:, whole]])[:, -history.shape[1] :]
    return result


def _cheapest(box: Floats, readings: Floats, sound: Ints, metric: Floats) -> Floats:
    """For each instant of `readings`, the mean of the box's points that cost least."""
    costs = cdist((metric @ readings).T, (metric @ box[sound]).T)
    tied = costs <= costs.min(axis=1, keepdims=True) + TIE
    known = ~np.isnan(box)
    return divide(np.where(known, box, 0) @ tied.T, known.astype(float) @ tied.T)
