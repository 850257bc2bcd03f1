"""No reading vanishes between the samples of the grid, or past its ends, without a word."""

import pandas as pd
import pytest

from feeder_pipeline import clean
from feeder_pipeline_tests.pipeline.test_overloads import CURRENTS, RATED, evenings
from feeder_pipeline_tests.studies import command, relay_rows, write_study


def with_an_overload_between_the_hours():
    rows = evenings(300, "5min")
    rows.loc["2024-01-24 18:00", CURRENTS] = 300
    rows.loc["2024-01-24 18:05":"2024-01-24 18:55", CURRENTS] = 480
    return rows


def power(times, values):
    return pd.DataFrame({"timestamp": times, "active_power_kw": values})


def test_a_fine_feeder_among_hourly_ones_keeps_its_peak():
    hourly = [evenings(peak, name=f"H{peak}") for peak in (200, 250, 350)]
    result = clean(pd.concat([with_an_overload_between_the_hours(), *hourly]), feeders=RATED)
    whole = result.planning_summary.query("level == 'feeder' and period == 'all'").set_index("feeder_id")
    kva_per_amp = 11 * 3**0.5
    assert whole.loc["A", ["raw_peak", "peak"]].tolist() == pytest.approx([480 * kva_per_amp] * 2)
    assert whole.loc["A", "loading_percent"] == 120
    assert whole.loc["H250", "peak"] == pytest.approx(250, rel=0.01)


def test_a_coarser_step_takes_the_median_and_names_the_peak_that_it_lowers():
    values = [*range(300, 312), *[320] * 8, *[480] * 4, 310, 9000, *[310] * 10]
    rows = power(pd.date_range("2024-01-24 17:00", periods=36, freq="5min"), values)
    with pytest.warns(UserWarning, match="reaches 480 at 2024-01-24 18:40, but only 320 in steps of 1h"):
        result = clean(rows, step="1h")
    assert result.clean_series["active_power_kw"].tolist()[:3] == [305.5, 320, 310]


def test_readings_that_are_merely_out_of_step_are_taken_as_they_are():
    times = [f"2024-01-01 {time}" for time in ("00:02", "00:57", "02:01", "02:59", "03:01", "04:00")]
    result = clean(power(times, [10, 11, 12, 13, 14, 15]), step="1h")
    assert result.clean_series["active_power_kw"].tolist() == [10, 11, 12, 13, 15]


@pytest.mark.parametrize("time", ["00:00", "12:00", "23:59"])
@pytest.mark.parametrize("first_day", ["2023-03-01", "2023-10-25"], ids=["spring", "autumn"])
def test_one_reading_a_day_stays_on_its_date_across_a_clock_change(first_day, time):
    days = pd.date_range(first_day, periods=20).strftime("%Y-%m-%d")
    rows = clean(power(days + f" {time}", range(100, 120)), timezone="America/New_York").clean_series
    assert rows["timestamp"].dt.strftime("%Y-%m-%d").tolist() == days.tolist()
    assert rows["active_power_kw"].tolist() == list(range(100, 120))


def test_the_summary_counts_the_readings_outside_the_period(tmp_path):
    files = {"a.csv": relay_rows("A", end="2024-01-10 23:00")}
    summary = command("run", write_study(tmp_path, files, study_toml="start = 2024-01-02\nend = 2024-01-07"))
    assert "left out by start = 2024-01-02 in study.toml: 24." in summary
    assert "left out by end = 2024-01-07 in study.toml: 72." in summary


def test_so_does_clean():
    rows = power(pd.date_range("2024-01-01", periods=30, freq="1h"), range(100, 130))
    with pytest.warns(UserWarning, match="left out by end = 2024-01-01 in settings: 6"):
        assert len(clean(rows, settings={"end": "2024-01-01"}).clean_series) == 24
