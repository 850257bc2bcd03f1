"""What a feeder's load does that its usual day, its neighbours and the weather do not explain."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np

from feeder_pipeline.arrays import Floats, mean_of_known
from feeder_pipeline.methods.detect.base import DetectContext
from feeder_pipeline.methods.reference.donors import find_donors
from feeder_pipeline.methods.reference.profile import day_profile, smooth_known
from feeder_pipeline.methods.reference.regression import expected_values, weather_drivers, with_shapes
from feeder_pipeline.methods.reference.signals import (
    LOAD,
    Scale,
    block_means,
    coarse_grid,
    coarsen,
    kind_of,
    phase_mean,
    refine,
)
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.grid import SATURDAY, SUNDAY, Grid
from feeder_pipeline.study.series import FeederSeries

SHORTEST_HISTORY = timedelta(days=5)
# A freer fit learns to explain a transfer away by the feeder on its other side.
BRIEF_RIDGE = 1.0
# The lasting model learns from how days differ within about this many, so a shift cannot bend it.
DAYS_COMPARED, LASTING_RIDGE = 15, 0.05


@dataclass(frozen=True)
class LoadResiduals:
    """All series are on the feeder's grid, in the units of `scale`."""

    grid: Grid
    quantity: Quantity
    rows: list[int]
    scale: Scale
    phases: Floats
    load: Floats
    drivers: Floats
    """On the coarse grid."""

    @classmethod
    def of(cls, series: FeederSeries, context: DetectContext) -> LoadResiduals | None:
        """None without a few days of load. Ratios and polarities that were found to be wrong are put right."""
        grid = series.grid
        for quantity in (each for each in series.quantities if kind_of(each) == LOAD):
            rows = series.measured_rows(quantity)
            if np.count_nonzero(~np.isnan(series.evidence[rows]).all(axis=0)) >= grid.samples(
                SHORTEST_HISTORY
            ):
                break
        else:
            return None
        values = np.array([context.corrected(series, row) for row in rows])
        scale = Scale.of(values, quantity)
        phases = scale.forward(values)
        load = _mean_despite_lost_phases(phases, grid)
        # Rejecting a few transfers hardly changes which feeders are most alike.
        shared = {} if context.shared is None else context.shared
        if "drivers" not in shared:
            shared["drivers"] = _drivers(load, grid, context)
        return cls(grid, quantity, rows, scale, phases, load, shared["drivers"])

    @cached_property
    def departures(self) -> Floats:
        """From the usual day alone."""
        return self.load - day_profile(self.load[None], self.grid)[0]

    @cached_property
    def brief(self) -> Floats:
        """Sharp for hours and days. The profile of nearby days absorbs whatever lasts for weeks."""
        coarse = coarsen(self.load, self.grid)
        expected = expected_values(
            coarse[None],
            self.drivers,
            ~np.isnan(coarse),
            coarse_grid(self.grid),
            local=False,
            ridge=BRIEF_RIDGE,
        )
        return self.load - refine(expected[0], self.grid)

    @cached_property
    def lasting(self) -> Floats:
        """Noisier from hour to hour, but a change of level stays in it whole."""
        grid, coarse = self.grid, coarse_grid(self.grid)
        rest_days = coarse.weekday[coarse.day] == np.array([[SATURDAY], [SUNDAY]])
        drivers, target = np.concatenate([self.drivers, rest_days]), coarsen(self.load, grid)
        days = block_means(np.vstack([target, drivers]) + 0 * target, coarse.slots_per_day)
        known = ~np.isnan(days[0])
        changes = (days - smooth_known(days, known, DAYS_COMPARED))[:, known].astype(np.float64)
        weights, ridge = np.ones(known.sum()), LASTING_RIDGE + 0.1 * len(drivers) / known.sum()
        for _ in range(4):
            gram = (changes[1:] * weights) @ changes[1:].T
            gram += np.diag(ridge * np.diag(gram) + 1e-9)
            coefficients = np.linalg.solve(gram, (changes[1:] * weights) @ changes[0])
            misses = np.abs(changes[0] - coefficients @ changes[1:]) + 1e-9
            weights = np.minimum(1, 1.5 * np.median(misses) / misses) ** 1.5
        residuals = self.load - refine(coefficients.astype(np.float32) @ drivers, grid)
        return residuals - mean_of_known(grid.to_days(residuals)).astype(np.float32)[grid.slot]

    def in_units(self, scaled: Floats) -> Floats:
        """The mean of the phases that these scaled loads stand for."""
        return self.scale.back(scaled[None]).mean(axis=0)

    def share_of(self, step: Floats, load: Floats) -> Floats:
        """Steps from these scaled loads, as shares of them. Near zero load, a part of the mean stands in."""
        before = self.in_units(load)
        return (self.in_units(load + step) - before) / np.maximum(
            np.abs(before), 0.3 * self.scale.level.mean()
        )


def _drivers(load: Floats, grid: Grid, context: DetectContext) -> Floats:
    weather, coarse = weather_drivers(context.temperature_c, grid), coarse_grid(grid)
    donors = find_donors(coarsen(load, grid), LOAD, coarse, context.fleet)
    return np.concatenate([with_shapes(donors.values, coarse), weather]) if donors else weather


def _mean_despite_lost_phases(phases: Floats, grid: Grid) -> Floats:
    """A plain mean would step whenever a phase comes or goes."""
    load, absent = phases.mean(axis=0), np.isnan(phases)
    if (partial := np.flatnonzero(absent.any(axis=0) & ~absent.all(axis=0))).size:
        usual = refine(day_profile(coarsen(phases - load, grid), coarse_grid(grid)), grid)
        load[partial] = phase_mean(phases[:, partial] - usual[:, partial])
    return load
