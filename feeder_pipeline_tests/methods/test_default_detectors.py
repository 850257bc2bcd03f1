from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from feeder_pipeline.methods.detect import DETECTORS, DetectContext, apply_all, detect, screen
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.detect_settings import DetectSettings
from feeder_pipeline.study.overrides import LOAD_CHANNELS, Action, Override
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FlaggedSeries
from feeder_pipeline_tests.builders import FIVE_MINUTES, NAN, make_series, needs_shared, real_fleet
from feeder_pipeline_tests.fleets import changed, days, hourly_fleet, with_channels

CURRENTS, FACTORS = Quantity.CURRENT.channels, Quantity.POWER_FACTOR.channels
FLEET = hourly_fleet()
HOURS = np.arange(FLEET[0].grid.size)


def events_of(series, others=FLEET[1:], overrides=(), **settings):
    fleet = [screen(other, DetectContext()) for other in others]
    return detect(series, DetectContext(DetectSettings(**settings), overrides=overrides, fleet=fleet))


def spans(events):
    return [(event.kind, event.start, event.stop) for event in events]


def noisy(level, size=HOURS.size, seed=0):
    return (level * (1 + 0.005 * np.random.default_rng(seed).normal(size=size))).round(4)


def relay(**factors):
    volts = {channel: noisy(13.8, seed=seed) for seed, channel in enumerate(Quantity.VOLTAGE.channels)}
    steady = {channel: noisy(0.9, seed=seed + 3) for seed, channel in enumerate(FACTORS)}
    return with_channels(FLEET[0], **volts, **steady | factors)


def test_a_sound_fleet_has_no_events():
    for index, series in enumerate(FLEET):
        assert events_of(series, FLEET[:index] + FLEET[index + 1 :]) == []


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([100, 100, 100, 101, 100, 100, 100], []),
        ([100, 100, 100, 900, 100, 100, 100], [(Reason.SPIKE, 3, 4)]),
        ([100, 100, 100, 900, NAN, NAN, 100, 100, 100], [(Reason.SPIKE, 3, 4)]),
        ([100, 100, 100, 100, 200, 200, 200, 200], []),
    ],
)
def test_a_spike_is_rejected_and_a_ripple_or_a_step_is_not(values, expected):
    assert spans(events_of(make_series(current_a_amps=values), [])) == expected


@pytest.mark.parametrize("rows", [[1], [0, 1, 2]])
def test_spikes_on_one_or_all_phases(rows):
    events = events_of(changed(FLEET[0], slice(500, 501), lambda old: old * 1.25, rows))
    assert spans(events) == [(Reason.SPIKE, 500, 501)] * len(rows)
    assert [event.channels for event in events] == [(CURRENTS[row],) for row in rows]


def test_a_brief_rise_on_every_feeder_is_kept():
    first, *others = (changed(series, slice(500, 501), lambda old: old * 1.3) for series in FLEET)
    assert events_of(first, others) == []


def test_all_channels_standing_still_are_frozen_after_the_first_reading():
    series = changed(relay(), slice(100, 106), lambda old: old[:, :1])
    [event] = events_of(series)
    assert (event.kind, event.start, event.stop, event.channels) == (Reason.FROZEN, 101, 106, series.channels)


def test_one_channel_is_frozen_only_after_a_day():
    series = changed(relay(), days(10, 12), lambda old: old[:, :1], [0])
    frozen = [event for event in events_of(series) if event.kind is Reason.FROZEN]
    assert [(e.start, e.stop, e.channels) for e in frozen] == [(241, 288, CURRENTS[:1])]


def test_whole_amps_at_night_and_a_power_factor_of_one_are_kept():
    amps = np.maximum(20 + 16 * np.sin(HOURS * np.pi / 12) + noisy(10) - 10, 12).round()
    series = make_series(voltage_a_kv=noisy(13.8), current_a_amps=amps, power_factor_a=np.ones(len(HOURS)))
    assert events_of(series, []) == []


def test_a_steady_load_on_a_coarse_meter_is_kept():
    values = (500 + 6 * np.sin(np.arange(8640) / 300) + noisy(200, 8640) - 200).round(-1)
    assert events_of(make_series(step=FIVE_MINUTES, active_power_kw=values), []) == []


def test_noise_around_zero_is_a_dropout():
    power = FLEET[0].values[0] * 50
    power[days(30, 31)] = np.resize([10, -20, 10], 24)
    assert spans(events_of(make_series(active_power_kw=power))) == [(Reason.DROPOUT, 720, 744)]


def test_a_dropout_of_current_takes_the_power_factor_and_leaves_the_voltage():
    [event] = events_of(changed(relay(), days(30, 30.5), 0, [0, 1, 2]))
    assert (event.kind, event.channels) == (Reason.DROPOUT, CURRENTS + FACTORS)


def test_weeks_of_zero_at_the_start_are_no_load_and_suggest_a_later_commissioning():
    events = events_of(changed(FLEET[0], days(0, 30), 0))
    assert spans(events) == [(Reason.DROPOUT, 0, 720), (Reason.NOT_COMMISSIONED, 0, 720)]
    assert [(event.rejected, event.needs_review) for event in events] == [(True, False), (False, True)]


def test_a_pump_that_rests_every_night_is_kept():
    assert events_of(make_series(active_power_kw=noisy(80) * (HOURS % 24 > 7))) == []


@pytest.mark.parametrize("lag", [1, 7, 17])
def test_copied_days_are_rejected_and_their_originals_stay(lag):
    series = FLEET[0]
    for day in (40, 41, 42):
        series = changed(series, days(day, day + 1), series.values[:, days(day - lag, day - lag + 1)])
    [event] = [event for event in events_of(series) if event.kind is not Reason.SPIKE]
    assert spans([event]) == [(Reason.FROZEN, 960, 1032)]
    assert "copy" in event.evidence


def test_a_standard_profile_is_not_rejected_as_copies():
    series = make_series(current_a_amps=np.tile(FLEET[0].values[0, :24], 60))
    assert not any(event.rejected for event in events_of(series, []))


def test_a_heat_wave_on_every_feeder_is_kept():
    first, *others = (changed(series, days(50, 53), lambda old: old * 1.4) for series in FLEET)
    assert events_of(first, others) == []


def test_without_neighbours_a_possible_transfer_is_only_reported():
    [event] = events_of(changed(FLEET[0], days(50, 53), lambda old: old + 60), [])
    assert (event.kind, event.rejected, event.needs_review) == (Reason.TRANSFER, False, True)


def test_an_unlogged_transfer_is_found_on_both_feeders_and_paired():
    taker = changed(relay(), days(50, 53), lambda old: old + 40, [0, 1, 2])
    giver = changed(FLEET[1], days(50, 53), lambda old: old - 40)
    [took], [gave] = events_of(taker, [giver, *FLEET[2:]]), events_of(giver, [taker, *FLEET[2:]])
    assert spans([took, gave]) == [(Reason.TRANSFER, 1200, 1272)] * 2
    assert (took.other_feeder, gave.other_feeder, took.channels) == ("F1", "F0", CURRENTS + FACTORS)
    assert (took.size, gave.size) == pytest.approx((40, -40), rel=0.15)


def test_a_changed_ct_ratio_is_one_event_with_its_date_and_factor():
    [event] = events_of(changed(relay(), days(60.5, 120), lambda old: old / 50, [0, 1, 2]))
    assert (event.kind, event.start, event.channels, event.rejected) == (
        Reason.METER_ERROR,
        1452,
        CURRENTS,
        False,
    )
    assert event.factor == pytest.approx(50, rel=0.2)


def test_a_changed_unit_has_an_exact_factor():
    [event] = events_of(changed(relay(), days(60, 120), lambda old: old * 1000, [3, 4, 5]))
    assert (event.start, event.channels, event.factor) == (1440, Quantity.VOLTAGE.channels, 0.001)


def test_a_gain_error_is_dated_and_its_correction_settles_it():
    series = changed(FLEET[0], days(60, 120), lambda old: old * 1.08)
    [event] = events_of(series)
    assert (event.kind, event.rejected) == (Reason.LEVEL_SHIFT, False)
    assert (event.start, event.size) == (pytest.approx(1440, abs=6), pytest.approx(0.08, abs=0.025))
    correction = Override(
        "F0", LOAD_CHANNELS, series.grid.time_at(event.start), None, Action.SCALE, event.factor
    )
    assert [each.kind for each in events_of(series, overrides=[correction])] == [Reason.OVERRIDE]


def test_an_offset_is_told_from_a_gain():
    [event] = events_of(changed(FLEET[0], days(60, 120), lambda old: old + 25))
    assert (event.factor, event.offset) == (1, pytest.approx(-25, rel=0.2))


def test_a_gain_error_on_one_phase_names_it():
    [event] = events_of(changed(FLEET[0], days(60, 120), lambda old: old * 0.92, [2]))
    assert (event.kind, event.channels) == (Reason.METER_ERROR, CURRENTS[2:])
    assert event.size == pytest.approx(-0.08, abs=0.01)


def test_a_permanent_transfer_names_the_other_feeder():
    taker, giver = (changed(FLEET[n], days(60, 120), lambda old, n=n: old + (30, -30)[n]) for n in (0, 1))
    [event] = events_of(taker, [giver, *FLEET[2:]])
    assert (event.kind, event.start, event.other_feeder) == (Reason.LEVEL_SHIFT, 1440, "F1")


def test_a_flipped_sign_is_reported_and_midday_export_is_not():
    load = FLEET[0].values[0] * 20
    [event] = events_of(make_series(active_power_kw=-load))
    assert (event.kind, event.start, event.stop, event.factor) == (Reason.METER_ERROR, 0, len(HOURS), -1)
    solar = 4000 * np.maximum(np.sin((HOURS - 6) * np.pi / 12), 0)
    assert (load < solar).mean() > 0.2
    assert events_of(make_series(active_power_kw=load - solar)) == []


def test_swapped_phases_are_reported_and_not_repaired():
    [event] = events_of(
        relay(**dict(zip(FACTORS, (noisy(0.98), noisy(-0.5), noisy(-0.5, seed=1)), strict=True)))
    )
    assert (event.kind, event.rejected, event.factor) == (Reason.METER_ERROR, False, None)
    assert "swapped" in event.evidence


def test_each_detector_can_be_switched_and_the_preset_gives_the_papers_chain():
    series = changed(FLEET[0], days(50, 53), lambda old: old + 40)
    assert Reason.TRANSFER not in [e.kind for e in events_of(series, unlogged_transfers={"enabled": False})]
    assert Reason.TRANSFER not in [e.kind for e in events_of(series, unlogged_transfers={"min_share": 0.9})]
    paper = DetectSettings(preset="paper")
    assert list(filter(paper.runs, DETECTORS)) == ["logged_transfers", "physical_limits", "moving_median"]


def test_overrides_win_over_the_detectors():
    series = changed(changed(FLEET[0], days(50, 53), lambda old: old + 40), slice(100, 101), 900)
    at = series.grid.time_at
    overrides = [
        Override("F0", CURRENTS, at(1200), at(1224), Action.KEEP),
        Override("F0", CURRENTS[:1], at(100), at(101), Action.KEEP),
        Override("F0", CURRENTS[1:2], at(10), at(20), Action.REJECT),
        Override("F0", CURRENTS, at(2000), at(2048), Action.SCALE, 0.5, 1.0),
    ]
    synced = FlaggedSeries(series, np.zeros(series.values.shape, np.uint8))
    masked = apply_all(synced, events_of(series, overrides=overrides))
    expected = np.zeros_like(masked.reasons)
    expected[:, 1224:1272], expected[1:, 100] = Reason.TRANSFER, Reason.SPIKE
    expected[1, 10:20] = expected[:, 2000:2048] = Reason.OVERRIDE
    np.testing.assert_array_equal(masked.reasons, expected)
    np.testing.assert_allclose(masked.series.values[:, 2000:2048], series.values[:, 2000:2048] / 2 + 1)
    assert masked.series.values[0, 100] == 900


def test_an_override_line_quotes_names_and_marks_a_repeated_hour():
    start, end = datetime(2022, 11, 6, 6, tzinfo=UTC), datetime(2022, 11, 7, 5, tzinfo=UTC)
    line = Override("A, north", CURRENTS, start, end, Action.SCALE, 50).as_line(
        "America/New_York", relay().channels
    )
    assert line == '"A, north",load,2022-11-06 01:00-05:00,2022-11-07 00:00,scale,50,'


@pytest.mark.parametrize("seed", range(8))
def test_detectors_cope_with_short_and_ragged_series_and_leave_them_unchanged(seed):
    rng = np.random.default_rng(seed)
    span = slice(0, int(rng.choice([1, 3, 30, 130, 400])))
    series = relay().cut(span)
    values = np.where(rng.random(series.values.shape) < rng.choice([0, 0.5, 0.97]), NAN, series.values)
    values[rng.integers(9)], values[rng.integers(9)] = 0, NAN
    series = replace(series, values=values.copy())
    for event in events_of(series, [other.cut(span) for other in FLEET[1:]]):
        assert 0 <= event.start < event.stop <= series.grid.size
    np.testing.assert_array_equal(series.values, values)


@needs_shared
@pytest.mark.parametrize(
    ("feeder", "kind", "first", "last"),
    [
        ("ckt7_25601", Reason.TRANSFER, "05-13", "05-13"),
        ("ckt7_25601", Reason.TRANSFER, "12-13", "12-26"),
        ("ckt7_25615", Reason.FROZEN, "02-23", "03-23"),
    ],
)
def test_real_faults_are_found(feeder, kind, first, last):
    fleet = {series.feeder.feeder_id: series for series in real_fleet("epri")}
    series = fleet.pop(feeder)
    events = [event for event in events_of(series, fleet.values()) if event.kind is kind and event.rejected]
    assert (first, last) in [
        tuple(f"{series.grid.time_at(at):%m-%d}" for at in event[1:3]) for event in events
    ]


@pytest.mark.parametrize(("starts", "rejected"), [((10, 50), True), ((10, 50, 90), False)])
def test_a_block_load_that_keeps_coming_back_is_reported_and_kept(starts, rejected):
    series = FLEET[0]
    for start in starts:
        series = changed(series, days(start, start + 11), lambda old: old + 50)
    transfers = [event for event in events_of(series, FLEET[1:]) if event.kind is Reason.TRANSFER]
    assert [(event.start, event.rejected) for event in transfers] == [(24 * day, rejected) for day in starts]


def test_a_transfer_that_ends_inside_a_gap_is_found_by_its_other_edge():
    series = changed(changed(FLEET[0], days(50, 54), lambda old: old + 50), days(53, 56), np.nan)
    [event] = events_of(series, FLEET[1:])
    assert (event.kind, event.start, event.rejected) == (Reason.TRANSFER, 1200, True)
    assert 53 * 24 <= event.stop <= 56 * 24
