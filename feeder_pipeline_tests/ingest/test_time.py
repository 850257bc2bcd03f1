import pandas as pd
import pytest

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline_tests.ingest.reading import HEADER, read, stamped

NEW_YORK = "America/New_York"


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-13T13:30:00",
        "2024-01-13 18:30Z",
        "2024-01-13 15:30:00.000 -03:00",
        "2024-01-13 18:30 UTC",
        "2024/1/13 13:30",
        "13.01.2024 13:30",
        "1/13/2024 1:30 PM",
        "1/13/24 13:30",
        "13-Jan-24 13:30",
        "Jan 13, 2024 1:30 pm",
        "20240113T133000",
        "45304.5625",
        "1705170600",
        "1705170600000",
        "1705170600000000000",
        "202401131330",
        "13JAN2024 13:30",
        "2024-01-13 13:30 EST",
        "13.01.2024 19:30 MEZ",
        "2024-01-13T10:30:00-08:00 Los_Angeles",
    ],
)
def test_spellings(tmp_path, stamp):
    assert read(tmp_path, stamped(stamp), timezone=NEW_YORK).times == ["2024-01-13 18:30"]


def test_midnight(tmp_path):
    content = stamped("2024-01-13 24:00", "2024-01-14", "2024-01-14 12:00 AM")
    assert read(tmp_path, content).times == ["2024-01-14 00:00"] * 3


def test_date_order_is_settled_by_any_row_or_the_settings(tmp_path, any_blocks):
    assert read(tmp_path, stamped("01/02/2024", "13/02/2024")).times[0] == "2024-02-01 00:00"
    assert read(tmp_path, stamped("01/02/2024", "01/13/2024")).times[0] == "2024-01-02 00:00"
    assert read(tmp_path, stamped("01/02/2024"), files=[{"date_order": "day_first"}]).times == [
        "2024-02-01 00:00"
    ]


@pytest.mark.parametrize(
    "stamps", [("01/01/2024", "01/02/2024"), ("13/01/2024", "01/14/2024"), ("24/01/15",)]
)
def test_date_order_is_never_guessed(tmp_path, any_blocks, stamps):
    with pytest.raises(UnreadableFile, match="date_order"):
        read(tmp_path, stamped(*stamps))


@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("copies", [1, 2])
def test_a_repeated_hour_follows_row_order(tmp_path, any_blocks, step, direction, copies):
    instants = list(pd.date_range("2022-11-06 03:00Z", "2022-11-06 08:00Z", freq=step)[::direction]) * copies
    rows = [
        f"{name},{instant.tz_convert(NEW_YORK):%Y-%m-%d %H:%M},1\n" for instant in instants for name in "AB"
    ]
    result = read(tmp_path, HEADER + "".join(rows), timezone=NEW_YORK)
    assert result.times == [f"{instant:%Y-%m-%d %H:%M}" for instant in instants for _ in "AB"]


def test_a_repeated_hour_alone(tmp_path):
    twice = read(tmp_path, stamped("2022-11-06 01:00", "2022-11-06 01:00"), timezone=NEW_YORK)
    assert twice.times == ["2022-11-06 05:00", "2022-11-06 06:00"]
    once = read(tmp_path, stamped("2022-11-06 01:00"), timezone=NEW_YORK)
    assert once.times == ["2022-11-06 05:00"]
    assert "only once" in once.remarks


def test_a_repeated_hour_in_shuffled_rows_is_set_aside(tmp_path):
    result = read(tmp_path, stamped(*(f"2022-11-06 0{hour}:00" for hour in "3140152")), timezone=NEW_YORK)
    assert [line for line, _ in result.set_aside] == [3, 6]


def test_a_skipped_time_is_set_aside(tmp_path):
    result = read(tmp_path, stamped(*(f"2023-03-12 0{hour}:00" for hour in "123")), timezone=NEW_YORK)
    assert result.times == ["2023-03-12 06:00", "2023-03-12 07:00"]
    assert result.set_aside == [(3, "time does not exist in America/New_York")]
