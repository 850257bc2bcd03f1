from datetime import timedelta

import numpy as np
import pytest

from feeder_pipeline.methods.detect import Event
from feeder_pipeline.methods.detect.answers import with_factors
from feeder_pipeline.methods.detect.base import EarlierMonth
from feeder_pipeline.methods.detect.questions import weigh_questions
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.detect_settings import QuestionSettings
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.builders import NAN, make_series

KW = ("active_power_kw",)


def doubt(kind, start, stop, channels=KW, **fields):
    return Event(kind, start, stop, channels, **{"rejected": False, "needs_review": True} | fields)


def weighed(values, *events, step=timedelta(hours=1), **options):
    read = make_series(step, active_power_kw=values)
    accepted = with_factors(read, [event for event in events if event.repaired]).values.copy()
    for event in events:
        accepted[:, event.start : event.stop] *= NAN if event.rejected else 1
    return weigh_questions(read, read.with_values(accepted), events, **options)


def verdicts(events):
    return [(event.needs_review, event.doubtful, event.effect) for event in events]


def test_a_possible_transfer_is_asked_only_if_it_holds_a_figure():
    transfer = doubt(Reason.TRANSFER, 1, 2, size=40)
    assert verdicts(weighed([50, 130, 100, 40], transfer)) == [(True, True, 30)]
    assert verdicts(weighed([50, 90, 100, 40], transfer)) == [(False, True, 0)]


def test_a_lasting_change_is_weighed_from_both_sides():
    # Correcting the later half leaves the peak of 100 alone. Halving the earlier half does not.
    [event] = weighed([100, 20, 50, 10], doubt(Reason.METER_ERROR, 2, 4, factor=2))
    assert (event.needs_review, event.effect, event.effect_unit) == (True, 50, "kW")


def test_a_small_shift_of_level_is_real_load_unless_the_setting_says_otherwise():
    values, shift = [100, 50, 108, 54], doubt(Reason.LEVEL_SHIFT, 2, 4, factor=1 / 1.08)
    assert verdicts(weighed(values, shift)) == [(False, False, 8)]
    strict = QuestionSettings(min_shift_effect=0.05)
    assert verdicts(weighed(values, shift, settings=strict)) == [(True, True, 8)]


def test_of_two_questions_about_one_peak_the_larger_is_asked():
    events = doubt(Reason.SPIKE, 1, 2, rejected=True), doubt(Reason.SPIKE, 3, 4, rejected=True)
    assert verdicts(weighed([50, 120, 100, 150], *events)) == [(False, True, 20), (True, True, 50)]


def test_rejections_of_one_span_on_each_phase_are_one_question():
    read = make_series(**dict.fromkeys(Quantity.CURRENT.channels, (100, 20, 60)))
    accepted = read.without(read.values == 20)
    events = [doubt(Reason.OUTAGE, 1, 2, (channel,), rejected=True) for channel in read.channels]
    assert verdicts(weigh_questions(read, accepted, events)) == [(True, True, 40), *[(False, True, None)] * 2]


def test_repeats_are_one_question_although_none_moves_the_peak_alone():
    events = weighed([100, 150, 60, 151, 50], *(doubt(Reason.TRANSFER, at, at + 1, size=70) for at in (1, 3)))
    assert verdicts(events) == [(False, True, None), (True, True, 51)]
    assert "one of 2" in events[1].evidence


def test_the_peak_of_a_year_counts_unless_the_study_only_touches_that_year():
    values, day = np.full(366 + 100, 100.0), timedelta(days=1)
    values[[10, 370]] = 200, 150
    transfer = doubt(Reason.TRANSFER, 370, 371, size=50)
    assert verdicts(weighed(values, transfer, step=day)) == [(True, True, 50)]
    assert verdicts(weighed(values[:400], transfer, step=day)) == [(False, True, 0)]


def test_a_daily_update_weighs_against_the_months_before_its_window():
    earlier = [EarlierMonth("2023-12", 744, peak=200, minimum=30)]
    transfer, ratio = doubt(Reason.TRANSFER, 1, 2, size=40), doubt(Reason.METER_ERROR, 2, 4, factor=2)
    assert verdicts(weighed([50, 130, 100, 40], transfer, earlier_months=earlier)) == [(False, True, 0)]
    assert verdicts(weighed([100, 80, 50, 40], ratio, earlier_months=earlier)) == [(True, True, 100)]


def test_repairs_and_rejections_that_move_a_figure_get_their_effect_and_no_question():
    events = (
        Event(Reason.METER_ERROR, 0, 1, KW, rejected=False, repaired=True, factor=0.5),
        Event(Reason.OUTAGE, 2, 3, KW),
        Event(Reason.SPIKE, 3, 4, KW),
    )
    found = weighed([160, 100, 10, 70, 40], *events)
    assert verdicts(found) == [(False, False, 60), (False, False, 30), (False, False, None)]


def test_a_wrong_current_is_asked_although_the_peak_is_measured_in_kw():
    series = make_series(active_power_kw=[900, 1000, 900], current_a_amps=[45, 100, 45])
    [event] = weigh_questions(
        series, series, [doubt(Reason.METER_ERROR, 1, 2, ("current_a_amps",), factor=0.5)]
    )
    assert (event.needs_review, event.effect) == (True, 500)


def test_swapped_phases_are_asked_with_the_power_that_the_sound_phase_implies():
    factors = dict(zip(Quantity.POWER_FACTOR.channels, ([1.0], [-0.5], [-0.5]), strict=True))
    currents = dict.fromkeys(Quantity.CURRENT.channels, (100,))
    series = make_series(feeder=Feeder("F", nominal_voltage_kv=11), **currents, **factors)
    [event] = weigh_questions(series, series, [doubt(Reason.METER_ERROR, 0, 1, tuple(factors))])
    assert (event.needs_review, event.effect) == (True, pytest.approx(3**0.5 * 11 * 100, abs=0.5))
