"""Whether a filler earned its place on a study's own readings."""

import pandas as pd

from feeder_pipeline.evaluation.significance import NAIVE
from feeder_pipeline.methods.constraints import Status


def better_than_naive(results: pd.DataFrame, method: str) -> list[dict[str, str]]:
    """For each feeder and quantity of a benchmark, whether the method's mean RMSE is at most the naive one's."""
    means = results.pivot_table("rmse", ["feeder_id", "months", "quantity"], "method")
    if not {method, NAIVE} <= set(means.columns):
        return []
    return [
        {
            "feeder_id": feeder_id,
            "month": months,
            "status": (Status.PASSED if own <= naive * (1 + 1e-9) else Status.FAILED).value,
            "detail": f"RMSE of {quantity.replace('_', ' ')} {own:.4g} against the naive fill's {naive:.4g}",
        }
        for (feeder_id, months, quantity), own, naive in means[[method, NAIVE]].itertuples()
    ]
