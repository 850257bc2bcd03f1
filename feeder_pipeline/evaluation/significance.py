"""Paired t-tests, and the benchmark's comparison with the naive fill."""

import numpy as np
import pandas as pd

from feeder_pipeline.arrays import Floats, Ints, divide
from feeder_pipeline.evaluation.tables import make_table

ALPHA = 0.05
NAIVE = "naive"
# Whether more (1) or less (-1) is better. Coverage has a target instead, and time differs between runs.
TESTED_METRICS = {
    "r2": 1,
    "mape_percent": -1,
    "rmse": -1,
    "peak_error_percent": -1,
    "energy_error_percent": -1,
}
METRICS = (*TESTED_METRICS, "band_coverage", "filled_share", "cpu_seconds")
LEVEL = ["experiment", "quantity", "loss_percent", "gap_hours"]
COMPARISON_COLUMNS = {
    "experiment": str,
    "quantity": str,
    "loss_percent": float,
    "gap_hours": float,
    "method": str,
    "metric": str,
    "mean": float,
    "naive_mean": float,
    "pairs": int,
    "t_statistic": float,
    "p_value": float,
    "verdict": str,
}


def paired_t_test(mean: Floats, deviation: Floats, pairs: Ints) -> tuple[Floats, Floats]:
    """t and the two-sided p, from the mean and sample deviation of differences. NaN under two pairs."""
    from scipy.special import stdtr

    without_spread = np.where(mean == 0, 0, np.copysign(np.inf, mean))
    t = np.where(deviation == 0, without_spread, divide(mean * np.sqrt(pairs), deviation))
    t = np.where(pairs < 2, np.nan, t)
    return t, 2 * stdtr(np.maximum(pairs - 1, 1), -np.abs(t))


def compare_with_naive(results: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean by experiment, quantity, level and metric, tested against naive on the same gaps.

    `verdict` is "better", "worse" or "no difference" at 5%, or else "not tested". Repeats on a feeder
    share its stretch, so a verdict speaks of the feeders tested and not of the fleet.
    """
    if results.empty:
        return make_table([], COMPARISON_COLUMNS)
    trial = [*LEVEL, "feeder_id", "repeat"]
    naive = results[trial].merge(results[results["method"] == NAIVE], on=trial, how="left")
    groups = results.groupby([*LEVEL, "method"], dropna=False, sort=False).ngroup().to_numpy()
    keys = results.iloc[np.unique(groups, return_index=True)[1]][[*LEVEL, "method"]]
    own, baseline = (table[list(METRICS)].reset_index(drop=True) for table in (results, naive))
    differences = (own - baseline).groupby(groups)

    table = keys.iloc[np.repeat(np.arange(len(keys)), len(METRICS))].reset_index(drop=True)
    table["metric"] = np.tile(METRICS, len(keys))
    table["mean"] = own.groupby(groups).mean().to_numpy(float).ravel()
    table["naive_mean"] = baseline.groupby(groups).mean().to_numpy(float).ravel()
    direction = np.tile([TESTED_METRICS.get(metric, 0) for metric in METRICS], len(keys))
    tested = (direction != 0) & (table["method"] != NAIVE).to_numpy()
    pairs = np.where(tested, differences.count().to_numpy().ravel(), 0)
    mean, deviation = (part.to_numpy(float).ravel() for part in (differences.mean(), differences.std()))
    t, p = paired_t_test(mean, deviation, pairs)
    verdict = np.select(
        [np.isnan(p), p >= ALPHA, np.sign(t) == direction], ["not tested", "no difference", "better"], "worse"
    )
    table = table.assign(pairs=pairs, t_statistic=t, p_value=p, verdict=verdict)
    return table.dropna(subset="mean").reset_index(drop=True).astype(COMPARISON_COLUMNS)
