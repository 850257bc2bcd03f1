"""The analyses of Bacalhau and Fardin, section 3."""

from collections.abc import Sequence
from functools import partial

import pyarrow as pa

from feeder_pipeline.evaluation.bus_voltage import voltage_during_transfers
from feeder_pipeline.evaluation.gap_statistics import count_gaps, missing_shares
from feeder_pipeline.pipeline.inputs import Inputs
from feeder_pipeline.pipeline.stage import (
    Output,
    Task,
    Update,
    stage,
)
from feeder_pipeline.pipeline.stages.masking import outlier_masked_series
from feeder_pipeline.store.evaluation_tables import BUS_VOLTAGE, GAP_STATISTICS, MISSING_SHARES
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.study.series import FeederSeries
from feeder_pipeline.study.topology import Transfer


@stage(
    GAP_STATISTICS,
    version=1,
    group="evaluation",
    inputs=(outlier_masked_series,),
    other_tables=(MISSING_SHARES,),
    update=Update.KEEP,
)
def gap_statistics(given: Inputs[None]) -> Task[None]:
    """Gaps by phases lost, by length and by feeder."""
    return partial(_count_gaps, given.read(outlier_masked_series).series)


def _count_gaps(series: FeederSeries) -> Output[None]:
    gaps = count_gaps(series)
    rows = {GAP_STATISTICS: pa.table(gaps), MISSING_SHARES: pa.table(missing_shares(series))}
    return Output(None, rows, {ALL_MONTHS: {"gaps": int(gaps["gap_count"].sum())}})


@stage(
    BUS_VOLTAGE,
    version=1,
    group="evaluation",
    inputs=(outlier_masked_series,),
    settings=lambda setup: setup.study.transfers_on_bus_of(setup.feeder_id),
    update=Update.KEEP,
)
def bus_voltage(given: Inputs[Sequence[Transfer]]) -> Task[None]:
    """A paired t-test of whether transfers move the bus voltage, which is why voltage is not masked."""
    return partial(_compare_voltage, given.read(outlier_masked_series).series, given.settings)


def _compare_voltage(series: FeederSeries, transfers: Sequence[Transfer]) -> Output[None]:
    row = voltage_during_transfers(series, transfers)
    counts = {"readings_during_transfers": int(row["transfer_samples"].sum())}
    return Output(None, {BUS_VOLTAGE: pa.table(row)}, {ALL_MONTHS: counts})
