from datetime import UTC, date, datetime, time

import pytest

from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.files import find_files
from feeder_pipeline.ingest.read import read_file
from feeder_pipeline.ingest.study_folder import load_study
from feeder_pipeline.study.topology import Feeder, Transfer
from feeder_pipeline_tests.builders import SHARED, needs_shared
from feeder_pipeline_tests.ingest.packing import as_xls, as_xlsx

TRANSFERS = "from_feeder,to_feeder,start,end\n"


def load(folder, files):
    (folder / "relays").mkdir()
    for name, text in files.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode("utf-8-sig"))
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
    assert "Feeders.csv: The column 'Owner' is not used." in study.remarks


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "FEEDERS.TXT",
            "Alimentador\tSubestação\tTensão nominal (V)\tAmpacidade [kA]\n7\tSé\t13800\t0,4".encode(
                "utf-16"
            ),
        ),
        (
            "feeders.csv",
            "sep=;\nAbgang;Umspannwerk;Nennspannung in kV;Nennstrom\n7;Sé;13,8;400".encode("cp1252"),
        ),
        ("feeders.csv", "```csv\nfeeder,substation,voltage,ampacity\n---,---\n7,Sé,13.8,400\n```"),
        ("feeders.tsv", "Circuito\tSubestación\tTensión\tAmpacidad\n7\tSé\t13,8 kV\t400A"),
        ("feeders.csv", "feeder,substation,nominal_voltage,ampacity\n,,V,A\n7,Sé,13800,400"),
        ("feeders.csv", "feeder_id,feeder name,substation,nominal_voltage_v,ampacity_a\n7,x,Sé,13800,400"),
        (
            "feeders.xls",
            as_xls(
                {
                    "Notes": [["Hello"]],
                    "List": [["Feeder", "SE", "Voltage", "Ampacity"], [7, "Sé", 13.8, 400]],
                }
            ),
        ),
    ],
    ids=range(7),
)
def test_forms_of_feeders(tmp_path, name, content):
    feeder = Feeder("7", substation="Sé", nominal_voltage_kv=13.8, ampacity_amps=400)
    assert load(tmp_path, {name: content}).feeders == {"7": feeder}


@pytest.mark.parametrize(
    "content",
    [
        "Time,Temp (°F)\n2024-01-31 18:00,50",
        "timestamp,hour,temperature_c\n2024-01-31 18:00,18,10",
        "Data;Hora UTC;Temperatura do ar (ºC)\n31/01/2024;17:00;10,0",
        "Zeitstempel [UTC];Temperatur\n;K\n31.01.2024 17:00;283,15",
        as_xlsx({"Hoja1": [["Fecha", "Hora", "Temperatura"], [date(2024, 1, 31), time(18), 10]]}),
    ],
    ids=range(5),
)
def test_forms_of_temperature(tmp_path, content):
    study = load(tmp_path, {"study.toml": 'timezone = "Europe/Berlin"', "temperature.xls": content})
    assert study.temperature["timestamp"].tolist() == [datetime(2024, 1, 31, 17, tzinfo=UTC)]
    assert study.temperature["temperature_c"].tolist() == pytest.approx([10])


@pytest.mark.parametrize(
    "text",
    [
        "Origem;Destino;Data de início;Hora de início;Data de fim;Hora de fim\nA;B;31/01/2024;08:00;;",
        "Von Abgang;Nach Abgang;Von;Bis\nA;B;31.01.2024 08:00;",
        "From,To,Start time,End time\nA,B,2024-01-31 08:00,",
    ],
)
def test_forms_of_transfers(tmp_path, text):
    transfer = Transfer("A", "B", datetime(2024, 1, 31, 8, tzinfo=UTC), None)
    assert load(tmp_path, {"transfers.csv": text}).transfers == (transfer,)


def test_twins_of_one_table(tmp_path):
    with pytest.raises(StudyError, match=r"feeders\.csv and feeders\.txt stand for the same file"):
        load(tmp_path, {"feeders.csv": "", "feeders.txt": ""})


def test_empty_and_misnamed_tables(tmp_path):
    study = load(tmp_path, {"feeder.xlsx": "", "transfers.csv": TRANSFERS, "temperature.csv": ""})
    assert (study.feeders, study.transfers, study.temperature) == ({}, (), None)
    assert study.remarks == ("feeder.xlsx is not read. To use it, save it as feeders.csv.",)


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
        ("feeders.csv", "fedeer id,bus\nA,1", "line 1: there is no column feeder_id.*'fedeer id'"),
        ("feeders.csv", "feeder,circuit\nA,1", "two columns are feeder_id"),
        ("feeders.csv", "feeder,Ampacity (MVA)\nA,1", "line 1: ampacity_amps cannot be in 'MVA'"),
        ("feeders.csv", "feeder,ampacity\nA,5 MVA", "line 2: ampacity_amps cannot be '5 MVA'"),
        ("feeders.xlsx", as_xlsx({"a": [["feeder"]], "b": [["feeder"]]}), "both 'a' and 'b'"),
        ("feeders.xlsx", as_xlsx({"a": [[], ["feeder", "ampacity"], ["A", 0]]}), "a, line 3: ampacity"),
        ("feeders.xlsx", as_xlsx({"a": []})[:-30], "damaged"),
        ("temperature.csv", "Time (BRT),temp\n2024-01-01,8", "given in 'BRT'"),
        ("temperature.csv", "Date,Hour,temp\n2024-01-01,noon,8", "cannot be '2024-01-01 noon'"),
        ("study.toml", "a = " + "[" * 2000, "nested too deep"),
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
    ids=lambda value: value[:30] if isinstance(value, str) else "workbook",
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


@pytest.mark.parametrize("key", ["fill.method", "feeders.A.fill.method"])
def test_an_unknown_filler_is_refused_with_the_nearest_name(tmp_path, key):
    (tmp_path / "relays").mkdir()
    (tmp_path / "study.toml").write_text(f'{key} = "lineal"', encoding="utf-8")
    with pytest.raises(StudyError, match=f"{key} = 'lineal': use one of .*Did you mean 'linear'"):
        load_study(tmp_path)
