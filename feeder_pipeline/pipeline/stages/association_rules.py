"""The association rules of Kuang et al., written out for people to read."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from feeder_pipeline.methods.rules.features import features_of
from feeder_pipeline.methods.rules.rulebook import mine_rules
from feeder_pipeline.methods.rules.wording import accepted_ranges, sentence
from feeder_pipeline.pipeline.stage import Daily, Output, Stage, Task
from feeder_pipeline.pipeline.stages.masking import OutlierMaskedSeries
from feeder_pipeline.store import results
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.rule_tables import ASSOCIATION_RULES
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.rule_settings import RuleSettings
from feeder_pipeline.study.series import FeederSeries


@dataclass(eq=False)
class AssociationRules(Stage[None]):
    table = ASSOCIATION_RULES
    daily = Daily.KEPT

    outlier_masked_series: OutlierMaskedSeries

    def settings(self, settings: MethodSettings) -> RuleSettings | None:
        """None for a feeder that does not ask for rules, whose series is then not even read."""
        rules, fill = settings.detect.rules, settings.fill
        return rules if rules.mine or rules.enabled or "rules" in (fill.method, *fill.rivals) else None

    def task(self, feeder_id: str) -> Task[None]:
        if (settings := self.settings(self.workspace.settings_of(feeder_id))) is None:
            return partial(_no_rules, "feeders_not_asked_for")
        return partial(tabulate_rules, self.outlier_masked_series.read(feeder_id).series, settings)

    def best_supported(self) -> list[dict[str, Any]]:
        """The stored rules that hold most often: the best of each feeder, then the second best, up to ten."""
        rules = results.read_view(self.workspace.database, ASSOCIATION_RULES).to_pandas()
        rules = rules.sort_values("support", ascending=False, kind="stable").groupby("feeder_id").head(10)
        rules["place"] = rules.groupby("feeder_id").cumcount()
        return list(rules.sort_values(["place", "feeder_id"]).round(3).to_dict("records"))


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
