"""How many phases gaps take, and how long they last.

Bacalhau and Fardin, "Data Analysis and Preprocessing Method of Medium Voltage Distribution Network
Feeders", sections 2.5 and 3.2.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

import numpy as np
import pandas as pd

from feeder_pipeline.arrays import Floats, Ints
from feeder_pipeline.evaluation.tables import make_table
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.series import FeederSeries

GAP_COLUMNS = {"feeder_id": str, "quantity": str, "phases_lost": int, "length_samples": int, "gap_count": int}
SHARE_COLUMNS = {"feeder_id": str, "quantity": str, "samples": int, "missing": int}
MODEL_COLUMNS = {
    "quantity": str,
    "source": str,
    "gaps_in_study": int,
    "all_phases_share": float,
    "length_p95_samples": int,
}
ALL_PHASES = 3
MIN_GAPS = 100

PAPER_STEP = timedelta(minutes=5)
PAPER_LONGEST = 30_000
# The share of gaps that take all three phases, and the length that 95% of gaps do not exceed.
PAPER_STATISTICS = {
    Quantity.VOLTAGE: (0.7399, 4),
    Quantity.CURRENT: (0.9053, 9),
    Quantity.POWER_FACTOR: (0.8275, 35),
}
# The paper's text says only that most gaps are one sample, and that the longest are rare.
ASSUMED_SHARE_OVER_ONE_SAMPLE = 0.4
ASSUMED_SHARE_AT_LONGEST = 1e-4


def count_gaps(series: FeederSeries) -> pd.DataFrame:
    """Count a feeder's gaps while in service, by quantity, phases lost and length.

    A gap is a run of samples that lack the same phases. One that leaves nothing of its quantity counts
    as three phases, also on a meter that has a single channel for it.
    """
    rows = []
    for quantity in series.quantities:
        gaps = series.gaps[series.rows(quantity), series.in_service]
        pattern = (gaps << np.arange(len(gaps), dtype=np.int8)[:, None]).sum(axis=0, dtype=np.int8)
        starts = np.flatnonzero(np.diff(pattern, prepend=-1))
        lengths, lost = np.diff(starts, append=len(pattern)), gaps[:, starts].sum(axis=0)
        lost[lost == len(gaps)] = ALL_PHASES
        for phases in range(1, ALL_PHASES + 1):
            rows += [
                (series.feeder.feeder_id, quantity.value, phases, length, count)
                for length, count in zip(*np.unique(lengths[lost == phases], return_counts=True), strict=True)
            ]
    return make_table(rows, GAP_COLUMNS)


def missing_shares(series: FeederSeries) -> pd.DataFrame:
    """By quantity, the values due while in service (all phases together) and how many are missing."""
    rows = []
    for quantity in series.quantities:
        gaps = series.gaps[series.rows(quantity), series.in_service]
        rows.append((series.feeder.feeder_id, quantity.value, gaps.size, np.count_nonzero(gaps)))
    return make_table(rows, SHARE_COLUMNS)


@dataclass(frozen=True)
class GapDistribution:
    """The gaps of one quantity. As in the paper, phases lost and length are independent."""

    phase_shares: Floats
    """The shares of gaps that take one, two and three phases."""
    lengths: Ints
    """In samples, ascending."""
    length_shares: Floats
    source: Literal["study", "paper"]

    def length_quantile(self, share: float) -> int:
        """The length that this share of gaps does not exceed."""
        return int(self.lengths[np.searchsorted(np.cumsum(self.length_shares), share - 1e-9)])


@dataclass(frozen=True)
class GapModel:
    """A fleet's gap distributions by quantity: `model[Quantity.CURRENT]`."""

    distributions: Mapping[Quantity, GapDistribution]
    gaps_in_study: Mapping[Quantity, int]

    @classmethod
    def fit(cls, counts: pd.DataFrame, *, step: timedelta, min_gaps: int = MIN_GAPS) -> GapModel:
        """From the `count_gaps` tables of a fleet. A quantity with too few gaps takes the paper's."""
        distributions, found = {}, {}
        for quantity in Quantity:
            own = counts[counts["quantity"] == quantity.value]
            found[quantity] = int(own["gap_count"].sum())
            enough = found[quantity] >= max(min_gaps, 1)
            distributions[quantity] = _observed(own) if enough else paper_distribution(quantity, step=step)
        return cls(distributions, found)

    @classmethod
    def from_paper(cls, *, step: timedelta) -> GapModel:
        return cls.fit(make_table([], GAP_COLUMNS), step=step)

    def __getitem__(self, quantity: Quantity) -> GapDistribution:
        return self.distributions[quantity]

    def summary(self) -> pd.DataFrame:
        """A row per quantity, which says whose statistics it uses."""
        rows = [
            (q.value, gaps.source, self.gaps_in_study[q], gaps.phase_shares[-1], gaps.length_quantile(0.95))
            for q, gaps in self.distributions.items()
        ]
        return make_table(rows, MODEL_COLUMNS)


def paper_distribution(quantity: Quantity, *, step: timedelta) -> GapDistribution:
    """The paper's statistics, with each gap's duration rounded to whole steps and at least one.

    Power laws join the few points that it gives, one and two phases are taken as equally likely, and
    power takes the lengths of current.
    """
    all_phases, usual = PAPER_STATISTICS.get(quantity, (1.0, PAPER_STATISTICS[Quantity.CURRENT][1]))
    lengths = np.arange(1, PAPER_LONGEST + 1)
    known_shares = [ASSUMED_SHARE_OVER_ONE_SAMPLE, 0.05, ASSUMED_SHARE_AT_LONGEST]
    longer = np.exp(np.interp(np.log(lengths), np.log([1, usual, PAPER_LONGEST]), np.log(known_shares)))
    longer[-1] = 0
    in_steps = np.maximum(np.rint(lengths * (PAPER_STEP / step)), 1).astype(np.int64)
    phase_shares = np.array([(1 - all_phases) / 2, (1 - all_phases) / 2, all_phases])
    return GapDistribution(phase_shares, *_shares(in_steps, -np.diff(longer, prepend=1)), "paper")


def _observed(counts: pd.DataFrame) -> GapDistribution:
    weights = counts["gap_count"].to_numpy(float)
    by_phases = np.bincount(counts["phases_lost"].to_numpy(np.int64) - 1, weights, minlength=ALL_PHASES)
    lengths, shares = _shares(counts["length_samples"].to_numpy(np.int64), weights)
    return GapDistribution(by_phases / weights.sum(), lengths, shares, "study")


def _shares(lengths: Ints, weights: Floats) -> tuple[Ints, Floats]:
    totals = np.bincount(lengths, weights)
    distinct = np.flatnonzero(totals)
    return distinct, totals[distinct] / totals.sum()
