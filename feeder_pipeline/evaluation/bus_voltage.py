"""Whether load transfers move the bus voltage. If not, voltage readings need no masking during them.

Bacalhau and Fardin, "Data Analysis and Preprocessing Method of Medium Voltage Distribution Network
Feeders", section 2.3. Departure: each channel is taken in per unit of its own normal mean, so that
line-to-line and line-to-neutral relays can share a bus and a lost phase does not shift the mean.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feeder_pipeline.arrays import divide, mean_of_known
from feeder_pipeline.evaluation.significance import ALPHA, paired_t_test
from feeder_pipeline.evaluation.tables import make_table
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.series import FeederSeries
from feeder_pipeline.study.topology import Transfer, bus_of

VOLTAGE_COLUMNS = {
    "feeder_id": str,
    "bus": str,
    "normal_samples": int,
    "transfer_samples": int,
    "normal_mean_kv": float,
    "transfer_mean_pu": float,
}
BUS_COLUMNS = {
    "bus": str,
    "feeders": int,
    "normal_samples": int,
    "transfer_samples": int,
    "transfer_mean_pu": float,
}


@dataclass(frozen=True)
class BusVoltageComparison:
    """The paired t-test over buses. Its figures are None with fewer than two buses."""

    buses: pd.DataFrame
    """A row per bus that has voltage readings both in and out of transfers. Normal is 1 pu."""
    t_statistic: float | None = None
    p_value: float | None = None

    @property
    def differs(self) -> bool | None:
        return None if self.p_value is None else self.p_value < ALPHA


def voltage_during_transfers(series: FeederSeries, transfers_on_its_bus: Iterable[Transfer]) -> pd.DataFrame:
    """One row for the feeder, or none if it has no voltage readings in normal operation."""
    grid = series.grid
    during = np.zeros(grid.size, bool)
    for transfer in transfers_on_its_bus:
        during[grid.position(transfer.start) : grid.position(transfer.end) if transfer.end else None] = True
    voltage = series.only(Quantity.VOLTAGE).evidence
    # A dead bus or a blown fuse reads zero, which says nothing about regulation.
    voltage = np.where(voltage > 0, voltage, np.nan)
    normal = voltage[:, ~during]
    normal_kv = mean_of_known(normal, axis=1)
    if np.isnan(normal_kv).all():
        return make_table([], VOLTAGE_COLUMNS)
    per_unit = divide(voltage[:, during], normal_kv[:, None]).ravel()
    counts = (np.count_nonzero(~np.isnan(values)) for values in (normal, per_unit))
    means = (float(mean_of_known(values)) for values in (normal_kv, per_unit))
    return make_table([(series.feeder.feeder_id, bus_of(series.feeder), *counts, *means)], VOLTAGE_COLUMNS)


def compare_bus_voltage(rows: pd.DataFrame) -> BusVoltageComparison:
    """Pool a fleet's `voltage_during_transfers` rows by bus, and test the buses against normal."""
    buses = make_table(
        [
            (
                bus,
                len(feeders),
                feeders["normal_samples"].sum(),
                feeders["transfer_samples"].sum(),
                np.average(feeders["transfer_mean_pu"], weights=feeders["transfer_samples"]),
            )
            for bus, feeders in rows[rows["transfer_samples"] > 0].groupby("bus")
        ],
        BUS_COLUMNS,
    )
    if len(buses) < 2:
        return BusVoltageComparison(buses)
    # Rounded, or the float error of a constant voltage could pass for a steady shift.
    change = (buses["transfer_mean_pu"].to_numpy() - 1).round(9)
    t, p = paired_t_test(np.array(change.mean()), np.array(change.std(ddof=1)), np.array(len(change)))
    return BusVoltageComparison(buses, float(t), float(p))
