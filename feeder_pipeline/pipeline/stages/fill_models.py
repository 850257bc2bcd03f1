"""Backtesting each feeder, to choose its fill methods and size its bands."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from feeder_pipeline.evaluation.verdicts import expected_errors
from feeder_pipeline.methods.fill import FILLERS, FillContext
from feeder_pipeline.methods.fill.context.backtest import Choice, Choices
from feeder_pipeline.methods.fill.context.filler import BacktestedFill
from feeder_pipeline.methods.fill.context.gap_classes import CLASS_HOURS
from feeder_pipeline.methods.fill.context.models import Situation
from feeder_pipeline.pipeline.stage import Daily, Output, Stage, Task
from feeder_pipeline.pipeline.stages.masking import OutlierMaskedSeries
from feeder_pipeline.store import results
from feeder_pipeline.store.fill_tables import FILL_BACKTESTS, FILL_MODELS
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.series import FeederSeries

FLEET_SAMPLE = 12


@dataclass(eq=False)
class FillModels(Stage[Choices]):
    table = FILL_MODELS
    daily = Daily.KEPT
    is_heavy = True

    outlier_masked_series: OutlierMaskedSeries

    def settings(self, settings: MethodSettings) -> object:
        return settings.fill, self.grid.holidays

    def context(self, feeder_id: str, donors: Collection[str] | None = None) -> FillContext:
        study, settings = self.workspace.study, self.workspace.settings_of(feeder_id).fill
        shares_alpha = settings.owa.train_on == "fleet" and settings.owa.alpha is None
        return FillContext(
            settings,
            [series for series in self._sample if series.feeder.feeder_id != feeder_id]
            if shares_alpha
            else (),
            temperature_c=study.temperature_on(self.grid, study.feeder(feeder_id).substation),
            signals=self.outlier_masked_series.signals_except(feeder_id, donors),
        )

    def donors(self, feeder_id: str) -> set[str] | None:
        """The neighbours that the stored backtest chose. None if there is none to go by."""
        if self.outdated(feeder_id):
            return None
        return (
            set(self.stored_rows(feeder_id, ["donors"])["donors"].combine_chunks().flatten().to_pylist())
            or None
        )

    @cached_property
    def _sample(self) -> list[FeederSeries]:
        """Whole series of a few feeders, for training a weight on the fleet."""
        names = [name for name in self.workspace.catalog.feeders if not self.is_blocked(name)]
        return [
            self.outlier_masked_series.read(name).series for name in names[:: len(names) // FLEET_SAMPLE + 1]
        ]

    def task(self, feeder_id: str) -> Task[Choices]:
        return partial(_backtest, self.outlier_masked_series.on_one_scale(feeder_id), self.context(feeder_id))

    def load(self, feeder_id: str) -> Choices:
        choices = defaultdict(list)
        for row in self.stored_rows(feeder_id).sort_by("gap_hours").to_pylist():
            choice = Choice(row["rival"], row["rival_weight"], row["band"])
            choices[row["quantity"], Situation[row["survives"].upper()]].append(choice)
        return dict(choices)

    def verdicts(self) -> list[dict[str, str]]:
        """For each feeder whose load has gaps, whether the expected error of their fill is acceptable."""
        models = results.read_view(self.workspace.database, FILL_MODELS).to_pandas()
        return expected_errors(
            models, lambda name: self.workspace.settings_of(name).checks.max_expected_error
        )


def _backtest(series: FeederSeries, context: FillContext) -> Output[Choices]:
    job = BacktestedFill(series, context, FILLERS, context.settings.method)
    choices, to_fill = job.backtest(), job.count_cases()
    donors = {model.quantity.value: list(model.donor_ids) for model in job.models}
    models, backtests, by_method = [], [], Counter[str]()
    for (quantity, situation), by_class in choices.items():
        for gap_class, choice in enumerate(by_class):
            case = {"quantity": quantity, "survives": situation.label, "gap_hours": CLASS_HOURS[gap_class]}
            method, wanted = job.name(situation, choice), to_fill[quantity, situation, gap_class]
            by_method[method] += wanted
            models.append(
                case
                | {
                    "method": method,
                    "rival": choice.rival,
                    "rival_weight": choice.rival_weight,
                    "band": choice.band,
                    "error_percent": None if np.isnan(choice.error_percent) else choice.error_percent,
                    "tested_samples": choice.tested_samples,
                    "samples_to_fill": wanted,
                    "donors": donors[quantity],
                }
            )
            backtests += [
                case | {"method": name, "error_percent": e} for name, e in choice.errors_by_method.items()
            ]
    rows = {FILL_MODELS: pa.Table.from_pylist(models), FILL_BACKTESTS: pa.Table.from_pylist(backtests)}
    return Output(choices, rows, {ALL_MONTHS: +by_method})
