"""The association rules of Kuang et al., written out for people to read."""

from functools import partial

import pyarrow as pa

from feeder_pipeline.methods.rules.features import features_of
from feeder_pipeline.methods.rules.rulebook import mine_rules
from feeder_pipeline.methods.rules.wording import accepted_ranges, sentence
from feeder_pipeline.pipeline.inputs import Inputs
from feeder_pipeline.pipeline.stage import (
    Output,
    Setup,
    Task,
    Update,
    stage,
)
from feeder_pipeline.pipeline.stages.masking import outlier_masked_series
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.rule_tables import ASSOCIATION_RULES
from feeder_pipeline.study.rule_settings import RuleSettings
from feeder_pipeline.study.series import FeederSeries


def _settings_if_asked_for(setup: Setup) -> RuleSettings | None:
    rules, fill = setup.methods.detect.rules, setup.methods.fill
    return rules if rules.mine or rules.enabled or "rules" in (fill.method, *fill.rivals) else None


@stage(
    ASSOCIATION_RULES,
    version=1,
    group="detection",
    inputs=(outlier_masked_series,),
    settings=_settings_if_asked_for,
    update=Update.KEEP,
)
def association_rules(given: Inputs[RuleSettings | None]) -> Task[None]:
    """How V, I, P and Q go together, in sentences. Set mine = true under [detect.rules] to have them mined."""
    if (settings := given.settings) is None:
        return partial(_no_rules, "feeders_not_asked_for")
    return partial(tabulate_rules, given.read(outlier_masked_series).series, settings)


def tabulate_rules(series: FeederSeries, settings: RuleSettings) -> Output[None]:
    features = features_of(series)
    book = mine_rules(features.quantities, features.values, settings)
    if book is None:
        return _no_rules("feeders_with_too_little_to_mine")
    rows = [
        {
            "rank": rank,
            "rule": sentence(book, rule),
            "support": rule.support,
            "confidence": rule.confidence,
            "quantity": book.quantities[feature].value,
            "low": book.edges[feature][interval],
            "high": book.edges[feature][interval + 1],
            "accepted": accepted_ranges(book, rule),
        }
        for rank, rule in enumerate(book.rules, 1)
        for feature, interval in [rule.posterior]
    ]
    counts = {"rules": len(rows), "mined_instants": len(book.instants)}
    return Output(None, {ASSOCIATION_RULES: pa.Table.from_pylist(rows)}, {ALL_MONTHS: counts})


def _no_rules(why: str) -> Output[None]:
    return Output(None, {ASSOCIATION_RULES: pa.table({})}, {ALL_MONTHS: {why: 1}})
