"""Readings that break the association rules of Kuang et al. The method is in `methods/rules/`."""

import numpy as np

from feeder_pipeline.methods.detect.base import DetectContext, Event, events_from_mask
from feeder_pipeline.methods.rules.breaks import find_breaks
from feeder_pipeline.methods.rules.features import features_of
from feeder_pipeline.methods.rules.rulebook import NO_RULE, mine_rules
from feeder_pipeline.methods.rules.wording import accepted_ranges, sentence
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries


def find_rule_breaks(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Reject every phase of a quantity that breaks a rule. With too little to mine, nothing is rejected.

    An event's size is the distance from the accepted values, in the unit of its evidence.
    """
    settings, features = context.settings.rules, features_of(series)
    book = mine_rules(features.quantities, features.values, settings)
    if book is None:
        return []
    breaks, events = find_breaks(book, features.values, margin=settings.margin), []
    for number in np.unique(breaks.rule[breaks.rule != NO_RULE]):
        rule = book.rules[number]
        feature = rule.posterior.feature
        channels = tuple(series.channels[row] for row in features.rows[feature])
        evidence = f"outside {accepted_ranges(book, rule)}, against the rule: {sentence(book, rule)}"
        found = events_from_mask(
            Reason.RULE, channels[0], breaks.rule[feature] == number, breaks.excess[feature], evidence
        )
        events += [event._replace(channels=channels) for event in found]
    return sorted(events, key=lambda event: event.start)
