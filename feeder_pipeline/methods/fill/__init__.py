"""Fillers put estimates into a series' gaps. A new one is a file here and a line in `FILLERS`."""

from feeder_pipeline.methods.fill.bacalhau import fill_nssc
from feeder_pipeline.methods.fill.base import Fill, FillContext, Filler
from feeder_pipeline.methods.fill.best_practice import fill_best_practice
from feeder_pipeline.methods.fill.context.filler import BacktestedFill
from feeder_pipeline.methods.fill.fuzzy_profiles import fill_fuzzy_profiles
from feeder_pipeline.methods.fill.historical_average import fill_historical_average
from feeder_pipeline.methods.fill.knn import fill_knn
from feeder_pipeline.methods.fill.linear import fill_linear
from feeder_pipeline.methods.fill.naive import fill_last_week, fill_naive
from feeder_pipeline.methods.fill.owa import fill_owa
from feeder_pipeline.methods.fill.rules import fill_by_rules
from feeder_pipeline.study.series import FeederSeries


def fill_from_context(series: FeederSeries, context: FillContext) -> Fill:
    """Backtest the feeder, and fill it with what did best. The only filler that gives bands by itself."""
    job = BacktestedFill(series, context, FILLERS)
    return job.fill(job.backtest())


FILLERS: dict[str, Filler] = {
    "naive": fill_naive,
    "last_week": fill_last_week,
    "nssc": fill_nssc,
    "linear": fill_linear,
    "historical_average": fill_historical_average,
    "best_practice": fill_best_practice,
    "owa": fill_owa,
    "knn": fill_knn,
    "fuzzy_profiles": fill_fuzzy_profiles,
    "rules": fill_by_rules,
    "context": fill_from_context,
}

__all__ = ["FILLERS", "Fill", "FillContext", "Filler"]
