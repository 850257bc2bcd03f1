"""Readings without a sign, in the form that the search for their direction needs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.methods.role import usual_highest
from feeder_pipeline.study.grid import Grid

# Larger readings are faults, and say nothing of the direction.
WILD = 3.0


@dataclass(frozen=True)
class Sizes:
    """All sizes are shares of the feeder's usual highest."""

    grid: Grid
    read: Floats
    """NaN in a gap. An exact zero is a gap too, since it is more often a dropout than a turn."""
    floor: float
    """What the meter shows while no active power flows: the reactive current."""
    active: Floats
    """`read` without the floor, and 0 in a gap."""
    known: Mask

    @classmethod
    def of(cls, flow: Floats, grid: Grid) -> Sizes | None:
        if not (highest := usual_highest(flow)):
            return None
        read = (flow / highest).astype(np.float32)
        known = (read > 0) & (read < WILD)
        if not known.any():
            return None
        read[~known] = np.nan
        floor, blur = _floor(np.fmin.reduce(grid.to_days(read), axis=1))
        active = np.sqrt(np.fmax(read**2 - (floor + blur) ** 2, 0))
        return cls(grid, read, floor, active, known)

    @cached_property
    def at_floor(self) -> Mask:
        """Where the flow may be turning."""
        return self.read < 1.3 * self.floor + 0.04


def _floor(daily_lows: Floats) -> tuple[float, float]:
    """Where the lows of the lowest days pile up, and how far above that the flow may still turn.

    Reactive current varies, so some lows lie deeper than the floor, and as many turns lie above it.
    """
    deepest = np.nanquantile(daily_lows, 0.02)
    deep, floor = np.quantile(daily_lows[daily_lows <= 1.5 * deepest + 0.08], [0.05, 0.25]).tolist()
    return floor, (floor - deep) / 2
