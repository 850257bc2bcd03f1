"""A study: its settings and side tables, and where its files lie."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from feeder_pipeline.study.settings import Settings
from feeder_pipeline.study.topology import Feeder, Transfer


@dataclass(frozen=True)
class Study:
    folder: Path
    settings: Settings
    feeders: dict[str, Feeder] = field(default_factory=dict)
    transfers: tuple[Transfer, ...] = ()
    temperature: pd.DataFrame | None = None
    """Columns `timestamp` (UTC, ascending), `temperature_c`, and `substation` (missing means everywhere)."""
    remarks: tuple[str, ...] = ()
    """What was odd in the side tables without being an error, such as a column that is not used."""

    @property
    def relays(self) -> Path:
        return self.folder / "relays"

    def feeder(self, feeder_id: str) -> Feeder:
        return self.feeders.get(feeder_id) or Feeder(feeder_id)

    def transfers_of(self, feeder_id: str) -> tuple[Transfer, ...]:
        return tuple(transfer for transfer in self.transfers if transfer.involves(feeder_id))

    def named_feeders(self) -> dict[str, set[str]]:
        """By file, the feeders that it speaks of."""
        sides = {
            name for transfer in self.transfers for name in (transfer.from_feeder, transfer.to_feeder) if name
        }
        return {
            "study.toml": set(self.settings.feeders),
            "feeders.csv": set(self.feeders),
            "transfers.csv": sides,
        }
