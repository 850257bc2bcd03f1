"""The load of a substation's feeders together."""

from collections.abc import Iterable

import numpy as np

from feeder_pipeline.arrays import divide
from feeder_pipeline.reporting.planning.figures import Row
from feeder_pipeline.reporting.planning.load import Load
from feeder_pipeline.reporting.planning.months import month_figures

# With many feeders one nearly always has a gap, so the sum is an estimate only if this much of it is.
ESTIMATED_SHARE = 0.05


class LoadSum:
    """Takes one feeder at a time. One that is not in service adds nothing, and errors count as independent."""

    def __init__(self, first: Load) -> None:
        self._grid, self._unit = first.grid, first.unit
        self._sums = np.zeros((9, first.grid.size))
        self._serving, self._reason = np.zeros(first.grid.size, bool), np.zeros_like(first.reason)
        self._peaks: dict[str, list[float]] = {month: [] for month in first.grid.months}
        self.feeders = 0

    def add(self, load: Load) -> None:
        known, size = ~np.isnan(load.normal), np.abs(load.normal)
        parts = (
            *(
                load.normal,
                (load.normal - load.low) ** 2,
                (load.high - load.normal) ** 2,
                load.operated,
                load.raw,
            ),
            *(
                load.active_kw,
                load.reactive_kvar,
                size * load.is_estimated,
                size * load.operated_is_estimated,
            ),
        )
        for total, part in zip(self._sums, parts, strict=True):
            np.add(total, part, out=total, where=known)
        self._serving |= known
        self._reason = np.maximum(self._reason, load.reason * known)
        for month, span in self._grid.months.items():
            self._peaks[month].append(np.fmax.reduce(load.normal[span]))
        self.feeders += 1

    def month_figures(self, study_size: int | None = None) -> list[Row]:
        rows = month_figures(self._total(), study_size=study_size)
        return [row | {"feeders": self.feeders, "feeder_peaks": self._peaks[row["period"]]} for row in rows]

    def _total(self) -> Load:
        normal, below, above, operated, raw, active, reactive, *guessed = np.where(
            self._serving, self._sums, np.nan
        )
        estimated, operated_estimated = (each > ESTIMATED_SHARE * np.abs(normal) for each in guessed)
        return Load(
            grid=self._grid,
            unit=self._unit,
            normal=normal,
            low=normal - below**0.5,
            high=normal + above**0.5,
            operated=operated,
            raw=raw,
            reason=self._reason,
            is_estimated=estimated,
            operated_is_estimated=operated_estimated,
            active_kw=active,
            apparent_kva=normal if self._unit == "kVA" else np.hypot(active, reactive),
            reactive_kvar=reactive,
            estimated_share=np.minimum(divide(guessed[0], np.abs(normal), 0), 1),
        )


def sum_of(loads: Iterable[Load | None]) -> LoadSum | None:
    """Of the loads in the most common unit."""
    sums: dict[str, LoadSum] = {}
    for load in filter(None, loads):
        if load.unit not in sums:
            sums[load.unit] = LoadSum(load)
        sums[load.unit].add(load)
    return max(sums.values(), key=lambda each: each.feeders, default=None)
