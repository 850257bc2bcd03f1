"""The analyses of Bacalhau and Fardin, section 3."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import pyarrow as pa

from feeder_pipeline.evaluation.bus_voltage import bus_of, voltage_during_transfers
from feeder_pipeline.evaluation.gap_statistics import count_gaps, missing_shares
from feeder_pipeline.pipeline.stage import Daily, Output, Stage, Task
from feeder_pipeline.pipeline.stages.masking import OutlierMaskedSeries
from feeder_pipeline.pipeline.state.fingerprints import digest
from feeder_pipeline.store.evaluation_tables import BUS_VOLTAGE, GAP_STATISTICS, MISSING_SHARES
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.study.series import FeederSeries
from feeder_pipeline.study.topology import Transfer


@dataclass(eq=False)
class GapStatistics(Stage[None]):
    table = GAP_STATISTICS
    daily = Daily.KEPT

    outlier_masked_series: OutlierMaskedSeries

    def task(self, feeder_id: str) -> Task[None]:
        return partial(_count_gaps, self.outlier_masked_series.read(feeder_id).series)


def _count_gaps(series: FeederSeries) -> Output[None]:
    gaps = count_gaps(series)
    rows = {GAP_STATISTICS: pa.table(gaps), MISSING_SHARES: pa.table(missing_shares(series))}
    return Output(None, rows, {ALL_MONTHS: {"gaps": int(gaps["gap_count"].sum())}})


@dataclass(eq=False)
class BusVoltage(Stage[None]):
    table = BUS_VOLTAGE
    daily = Daily.KEPT

    outlier_masked_series: OutlierMaskedSeries

    def recipe(self, feeder_id: str) -> str:
        return digest(super().recipe(feeder_id), self._transfers_on_bus(feeder_id))

    def task(self, feeder_id: str) -> Task[None]:
        series = self.outlier_masked_series.read(feeder_id).series
        return partial(_compare_voltage, series, self._transfers_on_bus(feeder_id))

    def _transfers_on_bus(self, feeder_id: str) -> list[Transfer]:
        return self._transfers_by_bus.get(bus_of(self.workspace.study.feeder(feeder_id)), [])

    @cached_property
    def _transfers_by_bus(self) -> dict[str, list[Transfer]]:
        study = self.workspace.study
        by_bus: dict[str, list[Transfer]] = {}
        for transfer in study.transfers:
            for bus in {
                bus_of(study.feeder(name)) for name in (transfer.from_feeder, transfer.to_feeder) if name
            }:
                by_bus.setdefault(bus, []).append(transfer)
        return by_bus


def _compare_voltage(series: FeederSeries, transfers: Sequence[Transfer]) -> Output[None]:
    row = voltage_during_transfers(series, transfers)
    counts = {"readings_during_transfers": int(row["transfer_samples"].sum())}
    return Output(None, {BUS_VOLTAGE: pa.table(row)}, {ALL_MONTHS: counts})
