"""From the size of a flow to the probability that it is export."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feeder_pipeline.arrays import Floats
from feeder_pipeline.methods.direction.drivers import Drivers, darkness, daylight_on, wind_ramps, wind_share
from feeder_pipeline.methods.direction.evidence import (
    NO_FLOOR,
    SURE,
    Cause,
    is_borne_out,
    likely_cause,
    may_turn,
)
from feeder_pipeline.methods.direction.model import export_probability
from feeder_pipeline.methods.direction.sizes import Sizes
from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.weather import Weather


class Export(NamedTuple):
    probability: Floats
    """By sample. Across a gap it is a straight line."""
    cause: Cause
    is_certain: bool
    """Whether it is beyond doubt that the feeder exports at all."""


def find_export(size: Floats, grid: Grid, weather: Weather, fleet: Sequence[Signals] = ()) -> Export | None:
    """None for a feeder that shows no clear marks of export."""
    if not (sizes := Sizes.of(size, grid)) or not may_turn(sizes):
        return None
    daylight = daylight_on(grid, weather, sizes.at_floor)
    dark, ramps = darkness(daylight, grid), wind_ramps(weather)
    wind = None if ramps is None else wind_share(ramps)
    if not (cause := likely_cause(sizes, dark, wind)):
        return None
    drivers = Drivers.of(grid, weather, daylight, ramps if cause is Cause.WIND else None)
    exports = export_probability(sizes, drivers, fleet, by_day_only=cause is Cause.SUN)
    if not is_borne_out(cause, sizes, exports, daylight, wind):
        return None
    # A guess must not set the minimum: beyond the largest sure export, it stays import and only widens the band.
    is_beyond = sizes.active > sizes.active[exports > SURE].max()
    exports[is_beyond] = np.minimum(exports[is_beyond], 0.5)
    known = np.flatnonzero(sizes.known)
    is_certain = cause is not Cause.UNSEEN or sizes.floor <= NO_FLOOR
    return Export(np.interp(np.arange(grid.size), known, exports[known]), cause, is_certain)
