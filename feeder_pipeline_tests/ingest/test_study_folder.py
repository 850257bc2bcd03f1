from datetime import UTC, datetime

import pytest

from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.files import find_files
from feeder_pipeline.ingest.read import read_file
from feeder_pipeline.ingest.study_folder import load_study
from feeder_pipeline.study.topology import Feeder, Transfer
from feeder_pipeline_tests.builders import SHARED, needs_shared

TRANSFERS = "from_feeder,to_feeder,start,end\n"


def load(folder, files):
    (folder / "relays").mkdir()
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8-sig")
    return load_study(folder)


def test_side_tables(tmp_path):
    files = {
        "study.toml": 'timezone = "America/New_York"',
        "Feeders.csv": "Network\nFeeder ID;Nominal voltage (kV);Commissioned;Owner\n"
        ";kV\n007;13,8;15.01.2020\nNA\nTotal;13,8",
        "transfers.csv": TRANSFERS + "007,NA,01/02/2024 08:00,13/02/2024 09:00\n,NA,01/03/2024,\n",
        "temperature.csv": "timestamp,temperature_c\n"
        "2022-11-06 01:00,5\n2022-11-06 01:00,4\n2022-11-06 02:00,Bad",
    }
    study = load(tmp_path, files)
    assert study.feeders == {
        "007": Feeder("007", nominal_voltage_kv=13.8, commissioned=datetime(2020, 1, 15, 5, tzinfo=UTC)),
        "NA": Feeder("NA"),
    }
    assert study.transfers == (
        Transfer("007", "NA", datetime(2024, 2, 1, 13, tzinfo=UTC), datetime(2024, 2, 13, 14, tzinfo=UTC)),
        Transfer(None, "NA", datetime(2024, 3, 1, 5, tzinfo=UTC), None),
    )
    assert study.temperature["timestamp"].dt.hour.tolist() == [5, 6]
    assert study.temperature["temperature_c"].tolist() == [5, 4]
    assert study.temperature["substation"].isna().all()
    assert "feeders.csv: The column 'Owner' is not used." in study.remarks


def test_empty_and_misnamed_tables(tmp_path):
    study = load(tmp_path, {"feeders.xlsx": "", "transfers.csv": TRANSFERS, "temperature.csv": ""})
    assert (study.feeders, study.transfers, study.temperature) == ({}, (), None)
    assert study.remarks == ("feeders.xlsx is not read. To use it, save it as feeders.csv.",)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("study.toml", "\nstep = 5min", "line 2: cannot read 'step = 5min'"),
        ("study.toml", 'timezon = "UTC"', "Did you mean 'timezone'"),
        ("study.toml", 'timezone = "America/Sao Paulo"', "Did you mean 'America/Sao_Paulo'"),
        ("study.toml", '[limits]\nstep = "1h"', "limits.step: .* top of the file"),
        ("study.toml", "workers = 0", "workers = 0: use 1 or more"),
        ("study.toml", '[[files]]\ndate_order = "dmy"', r"files\[1\].date_order = 'dmy': choose 'day_first'"),
        ("study.toml", "[files]", "double brackets"),
        (
            "study.toml",
            '[feeders."7".limits]\nmax_voltage = 1',
            "feeders.7.limits.max_voltage: .*'max_voltage_pu'",
        ),
        ("study.toml", '[feeders."7"]\nstep = "1h"', "top of the file"),
        ("feeders.csv", "feeder,bus\nA,1", "line 1: there is no column feeder_id"),
        ("feeders.csv", "feeder_id,ampacity_amps\nA,0", "line 2: ampacity_amps cannot be '0'"),
        ("feeders.csv", "feeder_id,nominal_voltage_kv\nA,13800", "in kV"),
        ("feeders.csv", "feeder_id,nominal_voltage_kv\nA,13,8", "line 2: more cells"),
        ("feeders.csv", "feeder_id,bus\nA,1\nA,1\nA,2", "line 4: 'A' is also on line 2, with another bus"),
        ("transfers.csv", TRANSFERS + "A,B,2024-01-02,2024-01-02", "line 2: end is not after start"),
        ("transfers.csv", TRANSFERS + "A,B,2024-01-02,soon", "line 2: end cannot be 'soon'"),
        ("transfers.csv", TRANSFERS + "A,A,2024-01-02,", "both 'A'"),
        ("transfers.csv", TRANSFERS + "A,B,01/02/2024,", 'pattern = "transfers.csv" and date_order'),
        ("temperature.csv", "timestamp,temperature_c\n2024-01-01,86", "Celsius"),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, name, text, message):
    with pytest.raises(StudyError, match=f"^{name}.*{message}") as caught:
        load(tmp_path, {name: text})
    assert caught.type is StudyError
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("name", ["absent", "."])
def test_a_missing_folder_gets_advice(tmp_path, name):
    with pytest.raises(StudyError, match="feeder-pipeline init"):
        load_study(tmp_path / name)


@needs_shared
@pytest.mark.parametrize("name", ["ausgrid", "epri", "isone", "relay_week", "ucsd", "ufcg"])
def test_real_studies_are_read_whole(name):
    study = load_study(SHARED / "studies" / name)
    batches = [batch for file in find_files(study.relays)[0] for batch in read_file(file, study.settings)]
    assert sum(batch.rows_read for batch in batches) > 2000
    assert not any(batch.set_aside.num_rows for batch in batches)
