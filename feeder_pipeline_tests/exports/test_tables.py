import errno
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from feeder_pipeline.errors import StudyError
from feeder_pipeline.pipeline.reader import Reader
from feeder_pipeline.reporting.exports import tables, workbook
from feeder_pipeline.reporting.exports.destination import replacing
from feeder_pipeline.reporting.exports.extract import Extract
from feeder_pipeline_tests.exports.conftest import AWKWARD, HOURS, ZONE, export, read_csv
from feeder_pipeline_tests.studies import query, value


def sheets(folder):
    book = CalamineWorkbook.from_path(folder / "clean_series.xlsx")
    cells = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    return {name: pd.DataFrame(rows[1:], columns=rows[0]) for name, rows in cells.items()}


def test_parquet_has_the_stored_values_and_a_flag_on_each_edit(finished, tmp_path):
    export(finished, "parquet", tmp_path)
    rows = pd.read_parquet(tmp_path / "clean_series.parquet")
    assert str(rows["timestamp"].dt.tz) == ZONE
    for table, column in (("clean_series", "current_a_amps"), ("power_series", "reactive_power_kvar")):
        pd.testing.assert_series_equal(rows[column], query(finished, f"FROM {table} ORDER BY 1, 2")[column])
    edits = query(finished, "FROM edits WHERE channel = 'current_a_amps' ORDER BY 1, 2")
    assert rows["current_a_amps_flag"].dropna().tolist() == edits["reason"].tolist()
    spike = rows[(rows["feeder_id"] == "ROR-01") & (rows["timestamp"] == "2024-02-25 12:00")].iloc[0]
    assert spike["active_power_kw_flag"] == spike["apparent_power_kva_flag"] == "spike"
    assert pd.isna(spike["voltage_a_kv_flag"])


def test_daily_means_keep_the_energy_across_a_clock_change(finished, tmp_path):
    assert "peaks are lower" in export(finished, "csv", tmp_path, "--step", "1d", "--feeder", "ROR-01")
    rows = read_csv(tmp_path / "clean_series.csv")
    assert rows["hours"].tolist() == [24] * 19 + [23, 24, 24]
    energy = value(finished, "SELECT sum(active_energy_kwh) FROM power_series WHERE feeder_id = 'ROR-01'")
    assert (rows["active_power_kw"] * rows["hours"]).sum() == pytest.approx(energy, rel=1e-8)


def test_both_ends_are_local_and_included(awkward, tmp_path):
    export(
        awkward,
        "csv",
        tmp_path,
        "--feeder",
        "007",
        "--start",
        "2022-11-06 01:00",
        "--end",
        "2022-11-06 02:00",
    )
    assert read_csv(tmp_path / "clean_series.csv")["timestamp"].str[11:].tolist() == [
        "01:00:00-04:00",
        "01:00:00-05:00",
        "02:00:00-05:00",
    ]


def test_names_stay_text_in_every_table(awkward, tmp_path):
    assert "'=1+1' in a CSV file for a formula" in export(awkward, "csv", tmp_path)
    export(awkward, "parquet", tmp_path)
    export(awkward, "xlsx", tmp_path)
    others = read_csv(tmp_path / "clean_series.csv"), pd.read_parquet(tmp_path / "clean_series.parquet")
    for rows in (*sheets(tmp_path).values(), *others):
        assert set(rows["feeder_id"]) == set(AWKWARD)


def test_a_workbook_tells_the_repeated_hour_apart(awkward, tmp_path):
    export(awkward, "xlsx", tmp_path, "--feeder", "NA")
    rows = sheets(tmp_path)["clean_series"]
    assert rows[rows["local_time"] == datetime(2022, 11, 6, 1)]["utc_offset"].tolist() == ["-04:00", "-05:00"]


@pytest.mark.parametrize(("limit", "sizes"), [(HOURS + 1, [HOURS]), (HOURS, [HOURS - 1, 1])])
def test_a_long_series_goes_on_in_the_next_sheet(finished, tmp_path, monkeypatch, limit, sizes):
    monkeypatch.setattr(workbook, "SHEET_ROWS", limit)
    export(finished, "xlsx", tmp_path, "--feeder", "p only")
    assert [len(rows) for name, rows in sheets(tmp_path).items() if name != "planning_summary"] == sizes


def test_too_large_a_workbook_is_refused(finished, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_ROWS", HOURS)
    with pytest.raises(StudyError, match="use --format parquet"):
        export(finished, "xlsx", tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--feeder", "ROR-1"], "Did you mean 'ROR-01'"),
        (["--start", "01/02/2024"], "start '01/02/2024': write it as"),
        (["--start", "2024-03-02", "--end", "2024-03-01"], "start is after end"),
        (["--start", "2025-01-01"], "The results run from 2024-02-20 00:00"),
        (["--step", "hourly"], "a number and a unit"),
    ],
)
def test_bad_options_get_a_remedy(finished, tmp_path, options, message):
    with pytest.raises(StudyError, match=message):
        export(finished, "csv", tmp_path, *options)


def test_a_study_that_never_ran_is_left_untouched(tmp_path):
    with pytest.raises(StudyError, match="no results yet"):
        export(tmp_path, "csv", tmp_path / "to")
    assert not list(tmp_path.iterdir())


def test_an_export_never_lands_among_the_readings(study):
    with pytest.raises(StudyError, match="outside relays/"):
        export(study, "csv", study / "relays")


def test_outdated_results_are_exported_with_a_warning(study, tmp_path):
    assert "out of date" not in export(study, "csv", tmp_path)
    (study / "transfers.csv").unlink()
    assert "out of date" in export(study, "csv", tmp_path)


def test_a_run_can_write_between_feeders_and_the_export_notices(study):
    profiles = Extract(Reader(study), [], None, None, None).profiles()
    next(profiles)
    query(study, "UPDATE internal.partitions SET written_by = 'a later run'", read_only=False)
    with pytest.raises(StudyError, match="a run changed the results"):
        next(profiles)


def test_a_full_disk_leaves_the_earlier_export(finished, tmp_path, monkeypatch):
    def fill_the_disk(extract, times, whole=tables.feeder_tables):
        yield next(whole(extract, times))
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "clean_series.csv").write_text("earlier")
    monkeypatch.setattr(tables, "feeder_tables", fill_the_disk)
    with pytest.raises(StudyError, match=r"No space left.*another --to"):
        export(finished, "csv", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_folder_that_cannot_be_put_in_place_leaves_the_earlier_one(tmp_path, monkeypatch):
    def rename(path, target, real=Path.rename):
        if path.parent.name.startswith(".draft"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, target)

    (tmp_path / "export").mkdir()
    (tmp_path / "export" / "earlier").touch()
    monkeypatch.setattr(Path, "rename", rename)
    with pytest.raises(StudyError, match="Permission denied"), replacing(tmp_path / "export") as draft:
        draft.mkdir()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["earlier", "export"]
