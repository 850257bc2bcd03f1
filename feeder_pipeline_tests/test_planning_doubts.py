"""Planning arithmetic and honest grades, on values that can be checked by hand."""

import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from feeder_pipeline.methods.detect import Event
from feeder_pipeline.methods.detect.questions import weigh_questions
from feeder_pipeline.methods.planning.doubts import planning_load
from feeder_pipeline.methods.planning.figures import all_periods
from feeder_pipeline.methods.planning.load import Edits
from feeder_pipeline.methods.planning.months import month_figures
from feeder_pipeline.methods.planning.substation import sum_of
from feeder_pipeline.pipeline.stages.planning import tabulate_planning
from feeder_pipeline.store.planning_tables import PLANNING_SUMMARY
from feeder_pipeline.study.channels import RELAY_CHANNELS, Quantity
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FlaggedSeries, Traits
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.builders import NAN, make_series
from feeder_pipeline_tests.test_planning import picked, whole

KW, AMPS = ("active_power_kw",), Quantity.CURRENT.channels
RATED = Feeder("F", nominal_voltage_kv=11, ampacity_amps=400)
SQRT3 = 3**0.5


def load_of(*events, edits=(), rescaled=(), **series):
    """An edit is (row, sample, reason, measured, low, high). `rescaled` are samples."""
    series = make_series(**series)
    row, at, reason, *numbers = np.array(edits, float).reshape(-1, 6).T
    row, at = row.astype(int), at.astype(int)
    reasons = np.zeros(series.values.shape, np.uint8)
    reasons[row, at] = reason
    return planning_load(
        FlaggedSeries(series, reasons), Edits(row, at, *numbers, np.isin(at, rescaled)), events
    )


def substation(*loads):
    return list(all_periods(sum_of(loads).month_figures()))[-1]


def question(kind, start, stop, channels=KW, **fields):
    return Event(kind, start, stop, channels, **{"rejected": False, "needs_review": True} | fields)


def assert_has(row, **expected):
    assert picked(row, expected) == pytest.approx(expected)


def test_power_and_a_power_factor_give_the_current():
    load = load_of(feeder=RATED, active_power_kw=[6860], power_factor_a=[0.8])
    assert_has(whole(load, ampacity=400), peak_kva=8575, peak_amps=450.0708, loading_percent=112.5177)


@pytest.mark.parametrize(
    "third", [{}, {AMPS[2]: [NAN, NAN]}, {AMPS[2]: [0, 0]}], ids=["absent", "empty", "zero"]
)
def test_two_phases_of_100_amps_have_a_mean_of_100(third):
    row = whole(load_of(**{AMPS[0]: [100, 80], AMPS[1]: [100, 80]}, **third))
    assert_has(row, peak=100, minimum=80, unit="A")
    assert bool(third) == ("Phase C has no current" in (row["peak_note"] or ""))


def test_a_substation_counts_a_feeder_in_kva_and_says_how():
    row = substation(
        load_of(active_power_kw=[1000, 500]), load_of(feeder=Feeder("K"), apparent_power_kva=[2000, 1000])
    )
    assert_has(row, unit="kW", feeders=2, peak=2900, peak_low=2800, peak_high=3000, sum_of_feeder_peaks=2900)
    assert "K: kVA count as kW at an assumed power factor of 0.95." in row["peak_note"]


def test_currents_at_two_voltages_are_added_as_power():
    loads = [load_of(feeder=Feeder(f"F{kv}", nominal_voltage_kv=kv), current_a_amps=[100]) for kv in (11, 33)]
    assert_has(substation(*loads), unit="kVA", peak=SQRT3 * 44 * 100, feeders=2)
    assert_has(substation(loads[0], loads[0]), unit="A", peak=200)


def test_a_current_at_an_unknown_voltage_is_left_out_of_a_sum_that_says_so():
    row = substation(load_of(active_power_kw=[1000]), load_of(feeder=Feeder("X"), current_a_amps=[100]))
    assert_has(row, peak=1000, feeders=1, grade="D")
    assert "X: Left out" in row["peak_note"]


def test_a_peak_that_an_override_scaled_is_not_measured():
    load = load_of(edits=[(0, 1, Reason.OVERRIDE, 60, NAN, NAN)], rescaled=[1], active_power_kw=[50, 120])
    assert_has(whole(load), peak_source="rescaled", minimum_source="measured", estimated_percent=0, grade="A")


def test_a_repaired_peak_has_the_band_of_its_factor_and_is_no_estimate():
    load = load_of(edits=[(0, 1, Reason.METER_ERROR, 200, 95, 105)], rescaled=[1], active_power_kw=[50, 100])
    row = whole(load)
    assert_has(row, peak_source="rescaled", peak_low=95, peak_high=105, estimated_percent=0, grade="B")
    assert (row["peak_may_lie_in_gap"], row["raw_peak"], row["operated_peak"]) == (False, 200, 100)


def test_a_transfer_in_a_repaired_span_is_operated_at_the_right_scale():
    repair = Event(Reason.METER_ERROR, 0, 2, KW, rejected=False, repaired=True, factor=0.001)
    edits = [(0, 0, Reason.METER_ERROR, 50_000, 50, 50), (0, 1, Reason.TRANSFER, 140_000, 55, 65)]
    assert_has(whole(load_of(repair, edits=edits, rescaled=[0], active_power_kw=[50, 60])), operated_peak=140)


def test_by_default_a_current_that_was_rejected_stays_out():
    edits = [(0, at, Reason.PHYSICAL_LIMIT, 150, 70, 70) for at in (1, 2)]
    traits = Traits(ampacity_amps=100, highest_loading=2)
    row = whole(load_of(edits=edits, traits=traits, current_a_amps=[80, 70, 70]), ampacity=100)
    assert_has(row, loading_percent=80, hours_over_100=0)


def test_a_lasting_change_shows_both_answers():
    row = whole(load_of(question(Reason.METER_ERROR, 2, 4, factor=0.25), active_power_kw=[100, 50, 360, 160]))
    assert_has(row, peak=360, peak_at_earlier_level=100, peak_at_later_level=400, peak_low=100, peak_high=400)
    assert_has(row, minimum=50, minimum_at_earlier_level=40, minimum_at_later_level=160, minimum_low=40)
    assert (row["grade"], row["minimum_grade"], row["peak_may_lie_in_gap"]) == ("D", "D", False)
    assert "100 kW at the earlier level and 400 kW at the later" in row["peak_note"]


def test_a_doubt_that_is_not_asked_still_widens_the_band():
    doubt = question(Reason.TRANSFER, 1, 2, size=30, needs_review=False, doubtful=True)
    assert_has(whole(load_of(doubt, active_power_kw=[100, 120, 80])), peak_low=100, peak_high=120, grade="C")
    assert_has(whole(load_of(doubt._replace(doubtful=False), active_power_kw=[100, 120, 80])), grade="A")


def test_a_doubtful_rejection_widens_the_band_to_the_reading():
    doubt = question(Reason.SPIKE, 0, 1, rejected=True)
    load = load_of(doubt, edits=[(0, 0, Reason.SPIKE, 120, 50, 50)], active_power_kw=[50] + [100] * 99)
    assert_has(whole(load), peak=100, peak_high=120, grade="C", peak_may_lie_in_gap=False)


def test_a_feeders_open_doubt_reaches_its_substation():
    sound = load_of(feeder=Feeder("S"), active_power_kw=[200, 200, 200])
    doubted = load_of(question(Reason.TRANSFER, 1, 2, size=50), active_power_kw=[100, 150, 90])
    row = substation(sound, doubted)
    assert_has(row, peak=350, peak_low=300, grade="C")
    assert "F1: A question awaits review (transfer)." in row["peak_note"]
    assert_has(substation(sound, sound), grade="A", peak_note=None)


def test_doubt_about_a_unit_reaches_the_band_and_the_grades():
    load = load_of(feeder=RATED, active_power_kw=[3.2, 2.0])
    for row in (whole(load), substation(load, load_of(active_power_kw=[0, 0]))):
        assert_has(row, peak=3.2, peak_high=3200, grade="D")
        assert "The unit of active power is in doubt." in row["peak_note"]


def test_doubt_about_a_unit_that_no_figure_rests_on_leaves_the_grade():
    assert whole(load_of(feeder=RATED, active_power_kw=[3200], voltage_a_kv=[11_000]))["grade"] == "A"


def test_a_minimum_that_is_an_estimate_says_so():
    row = whole(load_of(edits=[(0, 0, Reason.MISSING, NAN, 30, 50)], active_power_kw=[40] + [45, 100] * 50))
    assert_has(row, minimum_source="estimated", minimum_low=25, minimum_high=45, minimum_grade="C", grade="A")
    assert row["minimum_note"] == "The minimum is an estimate, between 25 and 45 kW."


def test_a_part_of_a_period_is_marked():
    load = load_of(step=timedelta(days=1), start="2023-01-01", active_power_kw=[100] * 73)
    rows = {row["period"]: row for row in all_periods(month_figures(load))}
    coverage = {name: rows[name]["coverage_percent"] for name in ("2023-02", "2023-DJF", "2023")}
    assert coverage == pytest.approx({"2023-02": 100, "2023-DJF": 100 * 59 / 90, "2023": 20})
    assert (rows["2023"]["peak_note"], rows["2023-02"]["peak_note"]) == (
        "This covers only 20% of the year.",
        None,
    )


def test_a_suggested_life_leaves_no_invented_load_in_a_feeder_or_its_substation():
    old = load_of(Event(Reason.RETIRED, 2, 4, KW, rejected=False), active_power_kw=[100, 80, 300, 300])
    new = load_of(Event(Reason.NOT_COMMISSIONED, 0, 2, KW, rejected=False), active_power_kw=[300, 0, 90, 70])
    assert_has(whole(new), peak=90, minimum=70, hours=2, grade="C")
    assert "before 2024-01-01 is left out" in whole(new)["peak_note"]
    assert_has(substation(old, new), peak=100, minimum=70)


def test_a_feeder_and_the_one_that_it_replaces_count_once():
    change = datetime(2024, 1, 1, 2, tzinfo=UTC)
    old = load_of(feeder=Feeder("Old", retired=change), active_power_kw=[100, 80, 0, 0])
    new = load_of(feeder=Feeder("New", commissioned=change, replaces="Old"), active_power_kw=[0, 0, 90, 70])
    assert_has(whole(old), minimum=80, hours=2, grade="A")
    assert_has(substation(old, new), peak=100, minimum=70, sum_of_feeder_peaks=100, diversity_factor=1)


def test_one_huge_reading_does_not_spoil_the_hours_after_it():
    values = np.full(288 * 3, 100.0)
    values[0] = 1e30
    months = month_figures(load_of(step=timedelta(minutes=5), start="2024-01-31", active_power_kw=values))
    assert months[1]["sustained_peak"] == 100


@pytest.mark.parametrize("seed", range(60))
def test_degenerate_feeders_give_figures_without_a_warning(seed):
    rng = np.random.default_rng(seed)
    size = rng.choice([1, 2, 50, 900])
    shapes = (
        np.zeros(size),
        np.full(size, 7.0),
        np.where(np.arange(size) == 0, 5.0, NAN),
        np.full(size, 1e30),
        np.where(rng.random(size) < 0.1, 1e30, 0),
    )
    channels = (KW, AMPS, AMPS[:2], ("apparent_power_kva",), (*KW, "power_factor_a"), RELAY_CHANNELS)[
        seed % 6
    ]
    options = {channel: shapes[rng.integers(5) if seed % 2 else seed % 5] for channel in channels}
    options |= {"feeder": (RATED, Feeder("F"))[rng.integers(2)], "traits": Traits()}
    start, stop = sorted(rng.choice(size + 1, 2, replace=False).tolist())
    events = [
        question(Reason.METER_ERROR, start, size, channels, factor=1000),
        question(Reason.TRANSFER, start, stop, channels, size=5),
        question(Reason.SPIKE, start, stop, channels, rejected=True),
    ][: rng.integers(4)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        series = make_series(**options)
        events = weigh_questions(series, series, events)
        load = load_of(*events, **options)
        together = sum_of([load, load_of(active_power_kw=np.ones(size))])
        rows = tabulate_planning(series.feeder, load, events, together).rows[PLANNING_SUMMARY].to_pylist()
    assert {row["level"] for row in rows} == {"feeder", "substation"}
    for row in rows:
        assert row["peak_low"] <= row["peak"] <= row["peak_high"] < np.inf
        assert row["minimum_low"] <= row["minimum"] <= row["minimum_high"]
        assert {row["grade"], row["minimum_grade"]} <= set("ABCD")
