from datetime import UTC, datetime

import pandas as pd
import pytest

from feeder_pipeline.evaluation.bus_voltage import compare_bus_voltage, voltage_during_transfers
from feeder_pipeline.study.topology import Feeder, Transfer, bus_of
from feeder_pipeline_tests.builders import make_series

pytestmark = pytest.mark.filterwarnings("error")
TRANSFERS = [Transfer("A", "B", datetime(2024, 1, 1, 2, tzinfo=UTC), None)]


def row(name, bus, normal, during):
    series = make_series(feeder=Feeder(name, bus=bus), voltage_a_kv=[normal, normal, during, 0])
    return voltage_during_transfers(series, TRANSFERS)


def test_buses_of_one_name_in_two_substations_stay_apart():
    feeders = [Feeder("F", "N", "1"), Feeder("F", "S", "1"), Feeder("F", "S"), Feeder("F")]
    assert list(map(bus_of, feeders)) == ["N / 1", "S / 1", "S", "F"]


def test_relays_on_either_basis_share_a_bus():
    rows = pd.concat([row("A", "1", 14, 14), row("B", "1", 8, 8.16), row("C", "2", 10, 10.3)])
    result = compare_bus_voltage(rows)
    assert result.buses["transfer_mean_pu"].tolist() == pytest.approx([1.01, 1.03])
    assert (result.t_statistic, result.p_value) == pytest.approx((2, 0.29517), abs=1e-5)
    assert result.differs is False


def test_one_bus_or_no_voltage_gives_no_test():
    assert compare_bus_voltage(row("A", "1", 10, 11)).p_value is None
    no_voltage = voltage_during_transfers(make_series(active_power_kw=[1, 2, 3]), TRANSFERS)
    assert compare_bus_voltage(no_voltage).buses.empty
