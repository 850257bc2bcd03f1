"""Giving the fill of a transfer the detail that the rejected readings still hold."""

from dataclasses import replace

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, divide, find_runs
from feeder_pipeline.methods.fill.base import Fill, as_values
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.reasons import Reason

MIN_READINGS = 6
# The detail counts fully while the load changed by less than the first factor, and not at all beyond the second.
TRUSTED_UP_TO, IGNORED_FROM, WEIGHT = 1.6, 2.4, 0.85


def with_transfer_detail(fill: Fill, reasons: Ints, measured: Floats) -> Fill:
    """During a transfer most of the load is still the feeder's own, so its ups and downs are real.

    What a level and a multiple of the estimate do not explain of the readings moves the estimate, within its band.
    """
    series = fill.series
    if fill.low is None or fill.high is None or not (reasons == Reason.TRANSFER).any():
        return fill
    values, method, names = series.values.copy(), fill.method.copy(), list(fill.methods)
    for row in series.rows(Quantity.CURRENT, Quantity.ACTIVE_POWER, Quantity.APPARENT_POWER):
        for start, stop in np.transpose(find_runs(reasons[row] != Reason.ACCEPTED)):
            at = start + np.flatnonzero(
                (reasons[row, start:stop] == Reason.TRANSFER) & (values[row, start:stop] > 0)
            )
            if len(at) >= MIN_READINGS and (detail := _detail(measured[row, at], values[row, at])).any():
                moved = np.clip(values[row, at] * (1 + detail), fill.low[row, at], fill.high[row, at])
                values[row, at] = as_values(series, series.channels[row], moved)
                for code in np.unique(method[row, at]):
                    name = f"{fill.methods[code]}+detail"
                    names += [] if name in names else [name]
                    method[row, at[fill.method[row, at] == code]] = names.index(name)
    return replace(fill, series=series.with_values(values), method=method, methods=tuple(names))


def _detail(measured: Floats, estimate: Floats) -> Floats:
    """As shares of the estimate."""
    ratio = max(float(np.median(measured / estimate)), 1e-9)
    weight = WEIGHT * np.interp(max(ratio, 1 / ratio), [TRUSTED_UP_TO, IGNORED_FROM], [1, 0])
    design = np.transpose([np.ones(len(estimate)), estimate])
    explained = (
        design @ np.linalg.lstsq(design, np.clip(measured, estimate * ratio / 2, estimate * ratio * 2))[0]
    )
    return weight * divide(measured - explained, ratio * estimate, 0)
