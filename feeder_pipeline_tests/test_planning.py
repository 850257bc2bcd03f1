from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from feeder_pipeline.methods.detect import Event
from feeder_pipeline.methods.planning.figures import all_periods
from feeder_pipeline.methods.planning.load import Edits, feeder_load
from feeder_pipeline.methods.planning.months import month_figures
from feeder_pipeline.methods.planning.substation import sum_of
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FlaggedSeries, Traits
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.builders import NAN, make_series

HALF_HOUR = timedelta(minutes=30)


def load_of(series, *edits):
    """An edit is (row, sample, reason, measured, low, high)."""
    row, at, reason, *numbers = np.array(edits, float).reshape(-1, 6).T
    reasons = np.zeros(series.values.shape, np.uint8)
    reasons[row.astype(int), at.astype(int)] = reason
    return feeder_load(FlaggedSeries(series, reasons), Edits(row.astype(int), at.astype(int), *numbers))


def whole(load, **options):
    return list(all_periods(month_figures(load, **options)))[-1]


def picked(row, expected):
    return {name: row[name] for name in expected}


def currents(*phases, **options):
    return make_series(step=HALF_HOUR, **dict(zip(Quantity.CURRENT.channels, phases, strict=True)), **options)


def test_the_figures_of_a_measured_load():
    row = whole(
        load_of(make_series(HALF_HOUR, "2024-01-01 09:00", active_power_kw=[-30, 50, -20, 100, 80, 60]))
    )
    expected = {"peak": 100, "peak_low": 100, "peak_high": 100, "sustained_peak": 90, "minimum": -30}
    expected |= {
        "daytime_minimum": -20,
        "reverse_peak": 30,
        "reverse_hours": 1,
        "energy_kwh": 120,
        "load_factor": 0.4,
    }
    assert picked(row, expected) == pytest.approx(expected)
    assert row["peak_time"] == row["sustained_peak_time"] == datetime(2024, 1, 1, 10, 30, tzinfo=UTC)
    assert (row["peak_source"], row["peak_note"], row["grade"]) == ("measured", None, "A")


def test_a_transfer_is_in_the_operated_peak_and_a_spike_in_neither():
    load = load_of(
        make_series(active_power_kw=[50, 60, 100, 70]),
        (0, 0, Reason.SPIKE, 900, 45, 55),
        (0, 1, Reason.TRANSFER, 140, 55, 65),
    )
    row = whole(load, events=[Event(Reason.SPIKE, 0, 1, (), evidence="850 kW off")])
    assert (row["peak"], row["operated_peak"], row["raw_peak"]) == (100, 140, 900)
    assert (row["operated_peak_source"], row["raw_peak_reason"]) == ("measured", "spike")
    assert row["peak_note"] == "The highest reading, 900 kW, was changed: spike (850 kW off)."


@pytest.mark.parametrize(("estimate", "source", "high"), [(95, "measured", 110), (120, "estimated", 135)])
def test_a_peak_that_may_lie_in_a_gap_has_a_wider_band(estimate, source, high):
    series = make_series(active_power_kw=[100, estimate, 70])
    row = whole(load_of(series, (0, 1, Reason.MISSING, NAN, estimate - 10, estimate + 10)))
    assert (row["peak_source"], row["peak_high"], row["peak_may_lie_in_gap"]) == (source, high, True)
    assert (row["peak_low"], row["raw_peak"], row["grade"]) == (max(100, estimate - 10), 100, "D")


def test_loading_is_that_of_the_worst_phase():
    row = whole(load_of(currents([50, 70, 60], [50, 90, 85], [50, 80, 60])), ampacity=100)
    expected = {"unit": "A", "peak": 80, "worst_phase": "B", "loading_percent": 90, "hours_over_80": 1}
    assert picked(row, expected) == expected
    assert row["unbalance_percent"] == 12.5


def test_a_lasting_overload_counts_although_it_was_rejected_and_a_spike_does_not():
    series = currents([70, 70, 100, 100, 70], [70] * 5, [70] * 5, traits=Traits(ampacity_amps=100))
    edits = [(0, at, Reason.PHYSICAL_LIMIT, amps, 60, 100) for at, amps in ((0, 190), (2, 120), (3, 110))]
    row = whole(load_of(series, *edits), ampacity=100)
    assert (row["loading_percent"], row["hours_over_100"], row["peak_source"]) == (120, 1, "measured")


def test_an_overload_within_a_transfer_is_not_the_feeders_own():
    series = currents(*[[70] * 4] * 3, traits=Traits(ampacity_amps=100))
    edits = [
        (0, 0, Reason.TRANSFER, 95, 60, 80),
        *((0, at, Reason.PHYSICAL_LIMIT, 120, 60, 80) for at in (1, 2)),
    ]
    row = whole(load_of(series, *edits), ampacity=100)
    assert (row["loading_percent"], row["operated_loading_percent"]) == (70, 120)


def test_power_from_phases_and_the_time_before_commissioning():
    feeder = Feeder("F", nominal_voltage_kv=13.8, commissioned=datetime(2024, 1, 1, 0, 30, tzinfo=UTC))
    factors = dict.fromkeys(Quantity.POWER_FACTOR.channels, (0, 0.9))
    row = whole(load_of(currents(*[[0, 100]] * 3, feeder=feeder, **factors)))
    expected = {"minimum": 2151.2, "peak_kva": 2390.2, "power_factor_at_peak": 0.9, "hours": 0.5}
    assert picked(row, expected) == pytest.approx(expected, abs=0.05)


def test_a_feeder_with_voltage_alone_has_no_load():
    assert load_of(make_series(voltage_a_kv=[13.8])) is None


def test_a_substation_peaks_when_its_feeders_coincide():
    loads = [load_of(make_series(active_power_kw=values)) for values in ([100, 80, 20], [10, 70, 100])]
    *_, row = all_periods(sum_of(loads).month_figures())
    assert (row["peak"], row["sum_of_feeder_peaks"], row["feeders"]) == (150, 200, 2)


def test_longer_periods_are_exact_although_put_together_from_months():
    values = np.random.default_rng(0).uniform(1, 100, 2400).round(3)
    months = month_figures(load_of(make_series(start="2023-11-30", active_power_kw=values)))
    rows = {row["period"]: row for row in all_periods(months)}
    for name, own in {
        "2023-SON": values[:24],
        "2024-DJF": values[24:2208],
        "2024": values[768:],
        "all": values,
    }.items():
        expected = {"peak": own.max(), "minimum": own.min(), "energy_kwh": own.sum(), "hours": len(own)}
        expected |= {
            "percentile_99": np.quantile(own, 0.99, method="nearest"),
            "load_factor": own.mean() / own.max(),
        }
        assert picked(rows[name], expected) == pytest.approx(expected)


@pytest.mark.parametrize("trend", [-1, 0, 1])
def test_stored_months_keep_few_loads_and_still_give_the_exact_percentile(trend):
    values = np.random.default_rng(0).uniform(1, 100, 17_000).round(3) + trend * np.arange(17_000) / 500 + 40
    before, after = (
        month_figures(load_of(make_series(start="2023-01-01", active_power_kw=each)))
        for each in (values[:-600], np.append(values[:-1200], np.ones(1200)))
    )
    stored = [row for row in all_periods(before) if row["period_kind"] == "month"][:20]
    assert sum(len(row["highest_loads"]) for row in stored) < sum(
        len(r["highest_loads"]) for r in before[:20]
    )
    extended, anew = (
        [row["percentile_99"] for row in all_periods(months)] for months in (stored + after[20:], after)
    )
    assert extended == anew
