"""A study: its settings and side tables, and where its files lie."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from feeder_pipeline.arrays import Floats
from feeder_pipeline.study.grid import MICROSECOND, Grid
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.overrides import Override
from feeder_pipeline.study.settings import Settings
from feeder_pipeline.study.topology import Feeder, Transfer, bus_of

# Far enough for one reading a day.
TEMPERATURE_REACH = timedelta(hours=12)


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
    overrides: tuple[Override, ...] = ()

    @property
    def relays(self) -> Path:
        return self.folder / "relays"

    def feeder(self, feeder_id: str) -> Feeder:
        return self.feeders.get(feeder_id) or Feeder(feeder_id)

    def settings_of(self, feeder_id: str, implied: Collection[str] = ()) -> MethodSettings:
        """The feeder's settings. What is left on "auto" follows its files, if they agree on `name=value`."""
        settings, pairs = self.settings.for_feeder(feeder_id), [each.split("=") for each in set(implied)]
        names = [name for name, _ in pairs]
        changes = {
            name: value
            for name, value in pairs
            if names.count(name) == 1 and getattr(settings, name) == "auto"
        }
        if self.feeder(feeder_id).nominal_voltage_kv:
            # The ratio to nominal is surer than a heading.
            changes.pop("voltage_basis", None)
        return settings.model_copy(update=changes) if changes else settings

    def transfers_of(self, feeder_id: str) -> tuple[Transfer, ...]:
        return tuple(self._lines[0].get(feeder_id, ()))

    def transfers_on_bus_of(self, feeder_id: str) -> tuple[Transfer, ...]:
        return tuple(self._transfers_by_bus.get(bus_of(self.feeder(feeder_id)), ()))

    @cached_property
    def _transfers_by_bus(self) -> dict[str, list[Transfer]]:
        by_bus = defaultdict(list)
        for transfer in self.transfers:
            for bus in {
                bus_of(self.feeder(name)) for name in (transfer.from_feeder, transfer.to_feeder) if name
            }:
                by_bus[bus].append(transfer)
        return by_bus

    def overrides_of(self, feeder_id: str) -> tuple[Override, ...]:
        return tuple(self._lines[1].get(feeder_id, ()))

    @cached_property
    def _lines(self) -> tuple[dict[str | None, list[Transfer]], dict[str, list[Override]]]:
        transfers, overrides = defaultdict(list), defaultdict(list)
        for transfer in self.transfers:
            for side in {transfer.from_feeder, transfer.to_feeder}:
                transfers[side].append(transfer)
        for override in self.overrides:
            overrides[override.feeder_id].append(override)
        return transfers, overrides

    def temperature_on(self, grid: Grid, substation: str | None) -> Floats | None:
        """The substation's own temperature, or else the one for everywhere; NaN far from any reading."""
        if (table := self.temperature) is None:
            return None
        place = substation if substation in self._measuring_temperature else None
        if self._last_temperature[0] != (grid, place):
            rows = table[table["substation"] == place] if place else table[table["substation"].isna()]
            self._last_temperature[:] = (grid, place), _on_grid(rows, grid)
        return cast(Floats | None, self._last_temperature[1])

    @cached_property
    def _measuring_temperature(self) -> set[str]:
        return set() if self.temperature is None else set(self.temperature["substation"].dropna())

    @cached_property
    def _last_temperature(self) -> list[object]:
        """One feeder after another asks for the same."""
        return [None, None]

    def named_feeders(self) -> dict[str, set[str]]:
        """By file, the feeders that it speaks of."""
        sides = {
            name for transfer in self.transfers for name in (transfer.from_feeder, transfer.to_feeder) if name
        }
        return {
            "study.toml": set(self.settings.feeders),
            "feeders.csv": set(self.feeders),
            "transfers.csv": sides,
            "overrides.csv": {override.feeder_id for override in self.overrides},
        }


def _on_grid(rows: pd.DataFrame, grid: Grid) -> Floats | None:
    if rows.empty:
        return None
    micros = rows["timestamp"].dt.as_unit("us").astype("int64").to_numpy()
    after = np.searchsorted(micros, grid.micros).clip(max=len(micros) - 1)
    distance = np.minimum(np.abs(micros[after] - grid.micros), np.abs(micros[after - 1] - grid.micros))
    degrees = np.interp(grid.micros, micros, rows["temperature_c"].to_numpy())
    return np.where(distance <= TEMPERATURE_REACH // MICROSECOND, degrees, np.nan)
