"""The moments at which a load stepped from one reading to the next, as it does when a switch moves."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Jumps:
    """In order of time. They are few, so a whole fleet's fit into memory."""

    at: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The first sample at the new level."""
    share: Floats = field(default_factory=lambda: np.empty(0))
    """The step against the higher of its two sides; a doubling is 0.5, and a halving -0.5."""
    load: Floats = field(default_factory=lambda: np.empty(0))
    """The step in the unit of the load."""
    surprise: Floats = field(default_factory=lambda: np.empty(0))
    """Its size in standard deviations of the steps at that time of day and year, or of those around it."""

    def __len__(self) -> int:
        return len(self.at)

    def take(self, chosen: Ints | Mask) -> Jumps:
        return Jumps(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @classmethod
    def joined(cls, parts: list[Jumps]) -> Jumps:
        """One after the other, so no longer in order of time."""
        return cls(
            *(np.concatenate([getattr(p, each.name) for p in (cls(), *parts)]) for each in fields(cls))
        )
