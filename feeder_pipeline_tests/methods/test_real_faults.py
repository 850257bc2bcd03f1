"""The kinds of fault that real exports hold, planted in a made-up fleet."""

from dataclasses import replace

import numpy as np
import pytest

from feeder_pipeline.methods import detect as detectors
from feeder_pipeline.methods.detect import DetectContext, apply_all, detect, screen
from feeder_pipeline.methods.detect.overrides import override_line
from feeder_pipeline.methods.fill import FillContext
from feeder_pipeline.methods.fill.clean_fill import fill_clean_series
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.detect_settings import DetectSettings
from feeder_pipeline.study.overrides import Action, Override
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FlaggedSeries
from feeder_pipeline.study.topology import Feeder, Transfer
from feeder_pipeline_tests.builders import FIVE_MINUTES, NAN, make_series
from feeder_pipeline_tests.fleets import changed, days, hourly_fleet

CURRENTS = Quantity.CURRENT.channels
FLEET = hourly_fleet(days=180)
FIRST, OTHERS = FLEET[0], FLEET[1:]
END = FIRST.grid.size


def events_of(series, others=OTHERS, settings=None, **context):
    fleet = [screen(other, DetectContext()) for other in others]
    return detect(series, DetectContext(DetectSettings(**settings or {}), fleet=fleet, **context))


def spans(events):
    return [(event.kind, event.start, event.stop) for event in events]


def masked(series, events):
    return apply_all(FlaggedSeries(series, np.zeros(series.values.shape, np.uint8)), events)


def filled(series, events):
    return fill_clean_series(
        masked(series, events), series.values, FillContext(neighbours=OTHERS), events=events
    )


def times(series, span, factor):
    return changed(series, span, lambda old: old * factor)


@pytest.mark.parametrize("factor", [1000, 0.001, 10, 0.1])
@pytest.mark.parametrize("span", [days(40.3, 41.5), days(40.3, 85)], ids=["a day", "weeks"])
def test_a_wrong_unit_or_ratio_is_put_right_to_the_last_digit(factor, span):
    series = times(FIRST, span, factor)
    [event] = events = events_of(series)
    assert (event.start, event.stop, event.channels) == (span.start, span.stop, CURRENTS)
    assert (event.repaired, event.rejected, event.needs_review) == (True, False, False)
    np.testing.assert_allclose(masked(series, events).series.values, FIRST.values)


def test_an_odd_ratio_is_rescaled_with_a_band_that_holds_the_truth():
    series = times(FIRST, span := days(38.3, 87.6), 14)
    [event] = events = events_of(series)
    assert event.size == pytest.approx(14, rel=event.factor_error)
    assert event.factor_error < 0.07
    fill = filled(series, events)
    assert {fill.methods[code] for code in fill.method[:, span].ravel()} == {"rescaled"}
    assert ((fill.low <= FIRST.values) & (FIRST.values <= fill.high))[:, span].all()
    assert (masked(series, events).reasons[:, span] == Reason.METER_ERROR).all()


def test_the_line_of_a_repair_undoes_it():
    series = times(FIRST, days(40, 50), 1000)
    [event] = events_of(series)
    assert override_line(event, series) == "F0,all,2024-02-10 00:00,2024-02-20 00:00,keep,,meter_error"
    keep = Override("F0", CURRENTS, series.grid.time_at(960), series.grid.time_at(1200), Action.KEEP)
    kept = masked(series, events_of(series, overrides=[keep])).series
    np.testing.assert_array_equal(kept.values[:, 960:1200], series.values[:, 960:1200])


def test_without_repairs_the_span_is_replaced():
    [event] = events_of(times(FIRST, days(40, 50), 1000), settings={"ratio_changes": {"repair": False}})
    assert (event.rejected, event.repaired, event.factor) == (True, False, None)


def test_a_wrong_unit_whose_edges_lie_in_gaps_is_still_exact():
    series = changed(changed(times(FIRST, days(40, 60), 1000), days(37, 42), NAN), days(58, 63), NAN)
    [event] = events_of(series)
    assert (event.start, event.stop, event.factor) == (42 * 24, 58 * 24, 0.001)


def test_a_lasting_ratio_stays_a_question_and_gaps_are_filled_on_their_own_side():
    series = changed(times(FIRST, days(120, 180), 20), days(115, 118), NAN)
    series = changed(series, days(122, 125), NAN)
    [event] = events = events_of(series)
    assert (event.start, event.stop, event.repaired, event.needs_review) == (2880, END, False, True)
    values = filled(series, events).series.values
    np.testing.assert_allclose(values[:, days(115, 118)], FIRST.values[:, days(115, 118)], rtol=0.1)
    np.testing.assert_allclose(values[:, days(122, 125)], 20 * FIRST.values[:, days(122, 125)], rtol=0.1)


def test_the_rating_says_which_side_of_a_lasting_change_is_right():
    series = replace(times(FIRST, days(40, 180), 20), feeder=Feeder("F0", ampacity_amps=400))
    [event] = [event for event in events_of(series) if event.kind is Reason.METER_ERROR]
    assert (event.start, event.stop, event.repaired, event.needs_review) == (960, END, True, False)


@pytest.mark.parametrize("factor", [2, 0.5])
@pytest.mark.parametrize("others", [OTHERS, []], ids=["in a fleet", "alone"])
def test_a_day_counted_twice_or_half_is_rescaled_whatever_the_company(factor, others):
    [event] = events_of(times(FIRST, days(50, 51), factor), others)
    assert (event.start, event.stop, event.repaired, event.factor) == (1200, 1224, True, 1 / factor)


def test_the_days_between_two_doubled_ones_are_not_halved():
    series = times(times(FIRST, days(50, 51), 2), days(53, 54), 2)
    assert [(event.start, event.factor) for event in events_of(series)] == [(1200, 0.5), (1272, 0.5)]


def test_a_logged_transfer_that_doubles_the_load_is_no_wrong_factor():
    logged = Transfer(None, "F0", FIRST.grid.time_at(1200), FIRST.grid.time_at(1224))
    [event] = events_of(times(FIRST, days(50, 51), 2), transfers=[logged])
    assert event.kind is Reason.TRANSFER


def test_a_doubled_day_on_half_the_fleet_is_shared_and_leaves_the_rest_alone():
    fleet = [times(series, days(50, 51), 2) for series in FLEET[:3]] + FLEET[3:]
    [event] = events_of(fleet[0], fleet[1:])
    assert (event.repaired, event.shared_by) == (True, 3)
    assert events_of(fleet[-1], fleet[:-1]) == []


def test_a_fall_of_different_sizes_on_many_feeders_is_one_outage_and_no_transfer():
    fleet = [
        times(series, days(50, 51), share)
        for series, share in zip(FLEET, (0.62, 0.7, 0.4, 0.6, 1, 1), strict=True)
    ]
    [event] = events_of(fleet[0], fleet[1:])
    assert (event.kind, event.start, event.stop, event.shared_by) == (Reason.OUTAGE, 1200, 1224, 4)


def test_a_freeze_on_many_feeders_takes_its_first_reading_too():
    span = slice(1200, 1206)
    fleet = [changed(series, span, 160.0) for series in FLEET]
    barely = changed(FIRST, span, FIRST.values[:, 1199:1200] + 0.1)
    [event] = events_of(barely, fleet[1:])
    assert (event.kind, event.start, event.stop, event.shared_by) == (Reason.FROZEN, 1200, 1206, 6)


@pytest.mark.parametrize("decimals", [3, 1, 0])
def test_a_straight_line_is_rejected_and_the_readings_that_it_joins_stay(decimals):
    values = FIRST.values[0] * 10
    values[999:1101] = np.linspace(values[999], values[1100], 102)
    [event] = events_of(make_series(active_power_kw=values.round(decimals)))
    assert spans([event]) == [(Reason.INTERPOLATED, 1000, 1100)]


def test_a_smooth_curve_and_an_export_interpolated_throughout_are_kept():
    minutes = np.arange(60 * 288)
    smooth = (1000 + 300 * np.sin(minutes / 45.1) + minutes / 100).round(1)
    upsampled = np.interp(minutes / 12, np.arange(END), FIRST.values[0]).round(3)
    for values in (smooth, upsampled):
        events = events_of(make_series(step=FIVE_MINUTES, active_power_kw=values), [])
        assert Reason.INTERPOLATED not in [event.kind for event in events]


@pytest.mark.parametrize("hours", [3, 5])
def test_a_partial_outage_is_rejected_and_is_no_transfer(hours):
    [event] = events_of(times(FIRST, slice(1000, 1000 + hours), 0.3))
    assert spans([event]) == [(Reason.OUTAGE, 1000, 1000 + hours)]


@pytest.mark.parametrize("span", [days(50, 90), days(50, 180)], ids=["and back", "to the end"])
def test_weeks_of_noise_near_zero_are_no_load(span):
    noise = np.random.default_rng(0).normal(8, 1, (3, span.stop - span.start))
    first, *rest = events_of(changed(FIRST, span, noise))
    assert (first.kind, first.start, first.stop, first.rejected) == (
        Reason.DROPOUT,
        span.start,
        span.stop,
        True,
    )
    assert [event.kind for event in rest] == [Reason.RETIRED] * (span.stop == END)


def test_a_transfer_of_months_in_stages_is_one_event_and_its_peak_is_not_the_normal_one():
    series = times(times(FIRST, days(60.4, 80.2), 1.3), days(80.2, 125.7), 1.6)
    [event] = events = events_of(series)
    assert spans([event]) == [(Reason.TRANSFER, 1450, 3017)]
    assert "2 stages" in event.evidence
    assert event.needs_review
    assert filled(series, events).series.values.max() == pytest.approx(FIRST.values.max(), rel=0.03)


def test_a_consumer_that_runs_in_the_same_season_each_year_is_kept():
    first, *others = hourly_fleet(days=730)
    series = changed(
        changed(first, days(100.3, 170), lambda old: old + 50), days(470, 530.6), lambda old: old + 50
    )
    transfers = [event for event in events_of(series, others) if event.kind is Reason.TRANSFER]
    assert [event.rejected for event in transfers] == [False, False]


@pytest.mark.parametrize("restarts_daily", [False, True])
def test_every_nth_reading_is_rejected_while_the_fault_lasts(restarts_daily):
    hours = np.arange(END)
    on_beat = ((hours % 24 if restarts_daily else hours) % 5 == 2) & (hours >= 1200) & (hours < 1680)
    events = events_of(FIRST.with_values(np.where(on_beat, 0.7 * FIRST.values, FIRST.values)))
    np.testing.assert_array_equal(masked(FIRST, events).series.gaps, [on_beat] * 3)
    assert "one reading in every 5" in events[0].evidence


def test_a_wild_value_bends_nothing_else():
    events = events_of(changed(FIRST, slice(1000, 1001), 1e30))
    assert spans(events) == [(Reason.SPIKE, 1000, 1001)] * 3


def test_a_reading_counted_twice_on_every_feeder_is_no_shared_peak():
    first, *others = (times(series, slice(500, 501), 2) for series in FLEET)
    assert spans(events_of(first, others)) == [(Reason.SPIKE, 500, 501)] * 3


def test_an_old_day_that_is_repeated_goes_with_its_copies():
    old = np.tile(2 * FIRST.values[:, days(3, 4)] + 1, 5)
    assert masked(FIRST, events_of(changed(FIRST, days(50, 55), old))).series.gaps[:, days(50, 55)].all()


def test_a_lone_peak_is_rejected_with_a_sharp_edge_and_a_question_without():
    evening = np.arange(END) - (50 * 24 + 15)
    ramp = FIRST.with_values(FIRST.values + 110 * np.clip(1 + evening / 10, 0, 1) * (evening <= 0))
    [event] = events_of(ramp)
    assert (event.rejected, event.stop) == (True, 1216)
    [event] = events_of(FIRST.with_values(FIRST.values + 110 * np.exp(-((evening / 6) ** 2))))
    assert (event.rejected, event.needs_review) == (False, True)


def exchange(taker=None, giver=None):
    """F0's verdict on taking 40 A from F1, with these facts about the two."""
    span = days(50.4, 53.2)
    took = replace(changed(FIRST, span, lambda old: old + 40), feeder=Feeder("F0", **taker or {}))
    gave = replace(changed(FLEET[1], span, lambda old: old - 40), feeder=Feeder("F1", **giver or {}))
    [event] = events_of(took, [gave, *FLEET[2:]])
    return event


@pytest.mark.parametrize(
    ("taker", "giver", "partner"),
    [
        ({}, {}, "F1"),
        ({"ties": ("F1",)}, {}, "F1"),
        ({"ties": ("F2",)}, {}, None),
        ({"latitude": 50.0, "longitude": 4.0}, {"latitude": 50.03, "longitude": 4.0}, "F1"),
        ({"latitude": 50.0, "longitude": 4.0}, {"latitude": 51.0, "longitude": 4.0}, None),
        ({"nominal_voltage_kv": 11}, {"nominal_voltage_kv": 33}, None),
    ],
)
def test_a_partner_needs_a_reason_or_a_match_beyond_chance(taker, giver, partner):
    event = exchange(taker, giver)
    assert (event.kind, event.other_feeder) == (Reason.TRANSFER, partner)


@pytest.mark.parametrize(("ties", "partner"), [((), None), (("busy",), "busy")])
def test_a_feeder_that_steps_all_the_time_is_a_partner_only_by_a_tie(ties, partner):
    hours = np.arange(END)
    is_on = np.isin(hours // 6, np.random.default_rng(0).choice(END // 6, 60)) & (hours // 24 != 50)
    busy = FLEET[1].with_values(FLEET[1].values - 40 * (is_on | (hours >= 1206) & (hours < 1218)))
    took = replace(changed(FIRST, slice(1206, 1218), lambda old: old + 40), feeder=Feeder("F0", ties=ties))
    [event] = events_of(took, [replace(busy, feeder=Feeder("busy")), *FLEET[2:] * 10])
    assert event.other_feeder == partner


def test_a_feeder_that_steps_back_at_once_is_no_partner_of_a_lasting_shift():
    brief = changed(FLEET[1], days(100, 100.2), lambda old: old - 30)
    [event] = events_of(changed(FIRST, days(100, 180), lambda old: old + 30), [brief, *FLEET[2:]])
    assert (event.kind, event.other_feeder) == (Reason.LEVEL_SHIFT, None)


def test_a_detector_that_fails_costs_only_its_own_verdicts(monkeypatch):
    monkeypatch.setitem(detectors.DETECTORS, "frozen", lambda series, context: 1 // 0)
    failure, *spikes = events_of(changed(FIRST, slice(1000, 1001), 900))
    assert (failure.kind, failure.rejected, failure.needs_review) == (Reason.UNCHECKED, False, True)
    assert "frozen failed (ZeroDivisionError" in failure.evidence
    assert spans(spikes) == [(Reason.SPIKE, 1000, 1001)] * 3


DEGENERATE = {
    "all zero": lambda rng, size: np.zeros(size),
    "constant": lambda rng, size: np.full(size, 100.0),
    "one reading": lambda rng, size: np.where(np.arange(size) == rng.integers(size), 100, NAN),
    "huge": lambda rng, size: 1e30 * rng.uniform(1, 2, size),
    "tiny": lambda rng, size: 1e-30 * rng.uniform(1, 2, size),
    "mostly zero": lambda rng, size: FIRST.values[0, :size] * (np.arange(size) < size // 8),
    "two values": lambda rng, size: rng.choice([0.0, 5.0], size),
    "any sign": lambda rng, size: rng.normal(size=size).cumsum(),
    "any size": lambda rng, size: (
        np.repeat(10.0 ** rng.integers(-3, 7, size), 70)[:size] * FIRST.values[0, :size]
    ),
    "ragged": lambda rng, size: np.where(
        np.repeat(rng.random(size) < 0.7, 30)[:size], NAN, FIRST.values[0, :size]
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1, 50, 700, END])
@pytest.mark.parametrize("kind", DEGENERATE)
def test_no_detector_fails_on_a_degenerate_feeder_and_estimates_stay_near_its_readings(kind, size):
    series = make_series(active_power_kw=DEGENERATE[kind](np.random.default_rng(size), size))
    others = [other.cut(slice(size)) for other in OTHERS[:3]]
    events = events_of(series, others)
    assert [event.evidence for event in events if event.kind is Reason.UNCHECKED] == []
    assert all(0 <= event.start < event.stop <= size for event in events)
    assert Reason.UNCHECKED not in [event.kind for event in events_of(others[0], [series, *others[1:]])]
    accepted = masked(series, events)
    values = fill_clean_series(
        accepted, series.values, FillContext(neighbours=others), events=events
    ).series.values
    if not accepted.series.gaps.all() and not any(event.factor for event in events):
        assert np.abs(values).max() <= 2 * np.nanmax(np.abs(accepted.series.values))
        assert values.min() >= 0 or np.nanmin(series.values) < 0
