"""Section IV.B of Peppanen et al.: train one alpha on the fleet, and compare OWA with the other three."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feeder_pipeline.arrays import Floats, Ints
from feeder_pipeline.errors import StudyError
from feeder_pipeline.evaluation.experiments.common import loads, percentage_errors
from feeder_pipeline.methods.fill.best_practice import longest_line, mean_of_earlier_days
from feeder_pipeline.methods.fill.historical_average import History
from feeder_pipeline.methods.fill.owa import (
    Trials,
    draw_periods,
    optimal_alphas,
    run_trials,
    weighted_average,
)
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.method_settings import FillSettings
from feeder_pipeline.study.series import FeederSeries

PUBLISHED = {"historical_average": -0.8070, "linear": -0.9831, "best_practice": -1.8592}
OUTLIER_POINTS = 10


@dataclass(frozen=True)
class OwaExperiment:
    alpha: float
    """The mean over all meters and lengths, which validation uses for every meter."""
    alpha_by_feeder: dict[str, float]
    mape: pd.DataFrame
    """In per cent: a row for each feeder and gap length in samples, and a column for each method."""

    def differences(self) -> pd.DataFrame:
        """OWA's MAPE minus each rival's, in points, with half the width of its 95% interval.

        `difference` follows the paper: it drops differences of 10 points or more, and takes each meter and
        length as one observation. `untrimmed` keeps them, and takes each meter as one, since its lengths
        are not independent.
        """
        rows = {}
        for rival, published in PUBLISHED.items():
            differences = self.mape["owa"] - self.mape[rival]
            kept = differences[differences.abs() < OUTLIER_POINTS]
            by_meter = differences.groupby("feeder_id").mean()
            rows[rival] = {
                "published": published,
                "difference": kept.mean(),
                "ci95": _half_interval(kept),
                "dropped": len(differences) - len(kept),
                "untrimmed": by_meter.mean(),
                "untrimmed_ci95": _half_interval(by_meter),
                "meters_improved": int((by_meter < 0).sum()),
            }
        return pd.DataFrame.from_dict(rows, orient="index")


def repeat_peppanen(fleet: Sequence[FeederSeries], *, periods: int = 100, seed: int = 0) -> OwaExperiment:
    """Hide `periods` places of each of the 29 lengths, one at a time, for training and again for validation.

    Weeks are dealt at random to one or the other, so no reading is scored in both.
    """
    rng, settings = np.random.default_rng(seed), FillSettings()
    alphas, validation = {}, []
    for series in loads(fleet):
        values, grid = series.values[0], series.grid
        history = History(values, grid, settings.historical_average)
        training, testing = (
            run_trials(values, grid, history, places)
            for places in draw_places(values, grid, count=periods, rng=rng)
        )
        if len(found := optimal_alphas(training)) and len(testing.truth):
            alphas[series.feeder.feeder_id] = found
            validation.append((series, testing))
    if not alphas:
        raise StudyError("No feeder has load to train and validate on. Use a study of two weeks or more.")
    alpha = float(np.concatenate(list(alphas.values())).mean())
    mape = {series.feeder.feeder_id: _score(series, trials, alpha, settings) for series, trials in validation}
    by_feeder = {name: float(found.mean()) for name, found in alphas.items()}
    return OwaExperiment(alpha, by_feeder, pd.concat(mape, names=["feeder_id"]))


def draw_places(
    values: Floats, grid: Grid, *, count: int, rng: np.random.Generator
) -> list[tuple[Ints, Ints]]:
    """The periods for training and those for validation, from separate weeks."""
    # Periods are far shorter than a week, so one whose edges are both on a side lies wholly on it.
    side = (rng.permutation(grid.day[-1] // 7 + 1) % 2)[grid.day // 7]
    return [
        draw_periods(np.where(side == each, values, np.nan), grid, count=count, rng=rng) for each in (0, 1)
    ]


def _score(series: FeederSeries, trials: Trials, alpha: float, settings: FillSettings) -> pd.DataFrame:
    values, grid = series.values[0], series.grid
    # The second day of a period must not read the first, which is hidden too.
    start = grid.cell[trials.start]
    cells = start + (grid.cell[trials.position] - start) % grid.slots_per_day
    earlier = mean_of_earlier_days(grid.to_days(values), cells, count=settings.best_practice.days)
    # A period on the first day has no earlier one, and the days after it would include itself.
    has_past = np.maximum.accumulate(~np.isnan(grid.to_days(values)), axis=0).ravel()
    usable = (cells >= grid.slots_per_day) & has_past[np.maximum(cells - grid.slots_per_day, 0)]
    short = trials.length <= longest_line(grid, settings.best_practice)
    estimates = {
        "owa": weighted_average(trials.linear, trials.historical, trials.distance, alpha=alpha),
        "historical_average": trials.historical,
        "linear": trials.linear,
        "best_practice": np.where(short, trials.linear, np.where(usable, earlier, np.nan)),
    }
    errors = {name: percentage_errors(each, trials.truth, channel=values) for name, each in estimates.items()}
    return pd.DataFrame(errors, pd.Index(trials.length, name="length")).dropna().groupby("length").mean()


def _half_interval(observations: pd.Series) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(len(observations) - 1, 0.975) * observations.sem())
