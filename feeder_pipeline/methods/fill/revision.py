"""Estimating only the gaps that are new or have changed, and keeping the earlier estimates of the rest."""

from dataclasses import replace

import numpy as np

from feeder_pipeline.arrays import Ints, Mask, find_runs, mark_runs
from feeder_pipeline.methods.fill.base import Fill
from feeder_pipeline.study.series import FlaggedSeries


def gaps_to_revise(masked: FlaggedSeries, earlier_reasons: Ints, new_from: int) -> Mask:
    """Each whole gap that has, or lies next to, a changed reason or a new sample."""
    changed = masked.reasons != earlier_reasons
    changed[:, new_from:] = True
    revised = np.zeros(changed.shape, bool)
    for row, gaps in enumerate(masked.series.gaps):
        starts, stops = find_runs(gaps)
        so_far = np.concatenate([[0, 0], np.cumsum(changed[row]), [changed[row].sum()]])
        touched = so_far[stops + 2] > so_far[starts]
        revised[row] = mark_runs(starts[touched], stops[touched], len(gaps))
    return revised


def overlaid(earlier: Fill, new: Fill, where: Mask) -> Fill:
    names = tuple(dict.fromkeys(earlier.methods + new.methods))
    old_codes, new_codes = (
        np.array([names.index(name) for name in fill.methods], np.uint8) for fill in (earlier, new)
    )
    low, high = (
        None if old is None or fresh is None else np.where(where, fresh, old)
        for old, fresh in ((earlier.low, new.low), (earlier.high, new.high))
    )
    series = replace(new.series, values=np.where(where, new.series.values, earlier.series.values))
    return Fill(series, np.where(where, new_codes[new.method], old_codes[earlier.method]), names, low, high)
