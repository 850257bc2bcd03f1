"""What the side tables say about the network."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

Role = Literal["load", "generator"]


@dataclass(frozen=True)
class Feeder:
    """A row of feeders.csv. `nominal_voltage_kv` is line to line."""

    feeder_id: str
    substation: str | None = None
    bus: str | None = None
    nominal_voltage_kv: float | None = None
    ampacity_amps: float | None = None
    commissioned: datetime | None = None
    customer_class: str | None = None
    region: str | None = None
    retired: datetime | None = None
    replaces: str | None = None
    """The id that the feeder had before."""
    ties: tuple[str, ...] = ()
    """The feeders that it can exchange load with."""
    latitude: float | None = None
    longitude: float | None = None
    role: Role | None = None
    """None leaves it to the readings."""


@dataclass(frozen=True)
class Transfer:
    """A row of transfers.csv: load moved from `start` until just before `end`.

    One side may be unknown, and a transfer that is still in force has no end.
    """

    from_feeder: str | None
    to_feeder: str | None
    start: datetime
    end: datetime | None

    def involves(self, feeder_id: str) -> bool:
        return feeder_id in (self.from_feeder, self.to_feeder)


def bus_of(feeder: Feeder) -> str:
    """The bus, else the substation, else the feeder. Bus names repeat, so the substation's goes first."""
    return " / ".join(name for name in (feeder.substation, feeder.bus) if name) or feeder.feeder_id
