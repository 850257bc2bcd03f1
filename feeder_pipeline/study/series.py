"""One feeder's values on the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, Mask, replaced
from feeder_pipeline.study.channels import QUANTITY_OF, Quantity
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.topology import Feeder


@dataclass(frozen=True)
class Readings:
    """One feeder's readings as exported, in time order. `values` is channels by readings; NaN is no value."""

    micros: Ints
    channels: tuple[str, ...]
    values: Floats
    bad_status: Ints
    """For each reading, a bit for each channel that the export marked as invalid."""
    hold_micros: Ints | None = None
    """Like `values`: the longest that each stands if it was stored on change, and else zero."""

    @property
    def held_channels(self) -> tuple[str, ...]:
        if self.hold_micros is None:
            return ()
        held = (self.hold_micros > 0) & ~np.isnan(self.values)
        return tuple(channel for channel, row in zip(self.channels, held, strict=True) if row.any())


@dataclass(frozen=True)
class Traits:
    """How to read a feeder's values, from its settings or else from the values themselves."""

    line_to_line: bool = True
    negative_pf_is_leading: bool = False
    voltage_band_kv: tuple[float, float] | None = None
    ampacity_amps: float | None = None
    lowest_power_factor: float = -1.0
    held_channels: tuple[str, ...] = ()
    """Those that were stored on change, where a value that repeats is no fault."""
    highest_loading: float = 1.0
    """The highest credible current, as a multiple of the ampacity."""
    is_median_of_many: bool = False
    """Whether each value is the median of many finer readings, so that it lasted for half a step or more."""
    is_generator: bool = False
    """Whether it only generates. Export is negative once the detectors have run."""
    is_signed: bool = False
    """Whether the readings show export themselves, so that no sign is to be restored."""


@dataclass(frozen=True)
class FeederSeries:
    """`values` is channels by samples, and NaN is a gap. Methods never change it in place.

    A channel that was never measured is left out.
    """

    feeder: Feeder
    grid: Grid
    channels: tuple[str, ...]
    values: Floats
    traits: Traits = Traits()

    def __post_init__(self) -> None:
        if self.values.shape != (len(self.channels), self.grid.size):
            raise ValueError(
                f"Expected {len(self.channels)} channels by {self.grid.size} samples, got {self.values.shape}."
            )

    def __getitem__(self, channel: str) -> Floats:
        return self.values[self.channels.index(channel)]

    @property
    def quantities(self) -> list[Quantity]:
        return list(dict.fromkeys(QUANTITY_OF[channel] for channel in self.channels))

    def rows(self, *quantities: Quantity) -> list[int]:
        """The rows of `values` that hold these quantities."""
        return [row for row, channel in enumerate(self.channels) if QUANTITY_OF[channel] in quantities]

    def measured_rows(self, quantity: Quantity) -> list[int]:
        """The quantity's rows that hold any evidence."""
        return [row for row in self.rows(quantity) if not np.isnan(self.evidence[row]).all()]

    def with_values(self, values: Floats) -> FeederSeries:
        return replace(self, values=values)

    def without(self, hidden: Mask) -> FeederSeries:
        """The series with gaps where `hidden` is True."""
        return self.with_values(replaced(self.values, hidden, np.nan))

    def cut(self, span: slice) -> FeederSeries:
        return replace(self, grid=self.grid.cut(span), values=self.values[:, span])

    def only(self, *quantities: Quantity) -> FeederSeries:
        return self.take(self.rows(*quantities))

    def take(self, rows: list[int]) -> FeederSeries:
        return replace(self, channels=tuple(self.channels[row] for row in rows), values=self.values[rows])

    @property
    def in_service_from(self) -> int:
        """The first sample at or after commissioning."""
        return self.grid.position(self.feeder.commissioned) if self.feeder.commissioned else 0

    @property
    def in_service_until(self) -> int:
        """The first sample at or after retirement, or else the grid's size."""
        return self.grid.position(self.feeder.retired) if self.feeder.retired else self.grid.size

    @property
    def in_service(self) -> slice:
        return slice(self.in_service_from, self.in_service_until)

    @property
    def is_always_in_service(self) -> bool:
        return self.in_service == slice(0, self.grid.size)

    @cached_property
    def gaps(self) -> Mask:
        return np.isnan(self.values)

    @cached_property
    def evidence(self) -> Floats:
        """The values in the form that methods may average and learn from.

        The zeros out of service are NaN. A leading power factor continues past 1, so that
        0.99 lagging and 0.99 leading become 0.99 and 1.01, and their mean is 1 instead of 0.
        """
        wrapped = self.rows(Quantity.POWER_FACTOR) if self.traits.negative_pf_is_leading else []
        if not wrapped and self.is_always_in_service:
            return self.values
        evidence = self.values.copy()
        evidence[:, : self.in_service_from] = np.nan
        evidence[:, self.in_service_until :] = np.nan
        for row in wrapped:
            evidence[row, evidence[row] < 0] += 2
        return evidence

    def limits(self, channel: str) -> tuple[float, float]:
        """The lowest and highest value that is physically possible on a channel, as far as is known."""
        match QUANTITY_OF[channel]:
            case Quantity.VOLTAGE:
                return self.traits.voltage_band_kv or (0.0, np.inf)
            case Quantity.CURRENT:
                return 0.0, (self.traits.ampacity_amps or np.inf) * self.traits.highest_loading
            case Quantity.POWER_FACTOR:
                return self.traits.lowest_power_factor, 1.0
            case Quantity.APPARENT_POWER:
                return 0.0, np.inf
        return -np.inf, np.inf


@dataclass(frozen=True)
class FlaggedSeries:
    """A series with a `Reason` for each value, channels by samples."""

    series: FeederSeries
    reasons: Ints
