"""The repair of Kuang et al. as a filler. The method is in `methods/rules/`."""

import numpy as np

from feeder_pipeline.methods.fill.base import Fill, FillContext
from feeder_pipeline.methods.fill.linear import finish_with_lines
from feeder_pipeline.methods.rules.features import features_of
from feeder_pipeline.methods.rules.repair import repair
from feeder_pipeline.methods.rules.rulebook import mine_rules
from feeder_pipeline.study.rule_settings import RuleSettings
from feeder_pipeline.study.series import FeederSeries


def fill_by_rules(series: FeederSeries, context: FillContext) -> Fill:
    """Each lost channel as it was at the instant of history that is most like the surviving features.

    Where no feature survives or no rule matches, a line.
    """
    fill, features = Fill.of(series), features_of(series)
    missing = np.isnan(features.values)
    repairable = (missing.any(axis=0) & ~missing.all(axis=0)).any()
    if repairable and (book := mine_rules(features.quantities, features.values, RuleSettings())):
        repaired = repair(book, features.values, carried=[series.evidence[rows] for rows in features.rows])
        estimates = np.full(series.values.shape, np.nan)
        for row, values in zip(np.concatenate(features.rows), repaired[len(missing) :], strict=True):
            estimates[row] = np.where(np.isnan(estimates[row]), values, estimates[row])
        fill = fill.then("rules", estimates)
    return finish_with_lines(fill, series)
