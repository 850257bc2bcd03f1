import numpy as np
import pytest

from feeder_pipeline.methods.detect import Event
from feeder_pipeline.methods.detect.extension import extended
from feeder_pipeline.methods.fill.revision import gaps_to_revise
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FlaggedSeries
from feeder_pipeline_tests.builders import NAN, make_series


def frozen(start, stop):
    return Event(Reason.FROZEN, start, stop, ("current_a_amps",))


def shift(start, stop):
    return Event(Reason.LEVEL_SHIFT, start, stop, ("current_a_amps",), rejected=False)


@pytest.mark.parametrize(
    ("earlier", "recent", "expected"),
    [
        ([frozen(20, 30)], [frozen(40, 50)], [frozen(20, 30)]),
        ([frozen(85, 90)], [frozen(95, 99)], [frozen(95, 99)]),
        ([frozen(-50, 90)], [frozen(0, 97)], [frozen(-50, 97)]),
        ([], [frozen(5, 97)], [frozen(10, 97)]),
        ([shift(-50, 90)], [], [shift(-50, 100)]),
        ([], [shift(0, 100)], []),
    ],
    ids=[
        "old verdicts stand",
        "late ones are redone",
        "goes on",
        "closed months",
        "lasts",
        "the window's edge",
    ],
)
def test_events_of_the_last_weeks(earlier, recent, expected):
    assert extended(earlier, recent, open_from=10, judged_from=80, earlier_end=90, end=100) == expected


def test_whole_gaps_are_revised_if_they_or_their_edges_change():
    series = make_series(current_a_amps=[NAN, 1, 1, NAN, NAN, 1, 1, NAN, NAN, 1])
    earlier = np.array([[1, 0, 0, 1, 0, 0, 0, 1, 1, 0]])
    revised = gaps_to_revise(FlaggedSeries(series, series.gaps.astype(np.uint8)), earlier, new_from=9)
    assert np.flatnonzero(revised).tolist() == [3, 4, 7, 8]
