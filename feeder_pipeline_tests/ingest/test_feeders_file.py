from datetime import UTC, datetime

import pytest

from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.study_folder import load_study
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.studies import write_study

MARCH, APRIL = (datetime(2024, month, 1, tzinfo=UTC) for month in (3, 4))


def study_of(folder, text):
    return load_study(write_study(folder, {}, feeders_csv=text))


@pytest.mark.parametrize(
    "text",
    [
        "feeder_id,ties\nA,B;C\nB,",
        "feeder_id,ties\nA, C ; B ;\nB,-",
        'feeder_id;ties;region\nA;"B;C";\nB;;',
        "feeder_id;ties\nA;B;C\nB;",
        "feeder_id;ties;region\nA;B, C;\nB;;",
        "feeder_id,ties\nB,A\nC,A;C",
    ],
)
def test_a_tie_holds_on_both_sides(tmp_path, text):
    ties = {name: feeder.ties for name, feeder in study_of(tmp_path, text).feeders.items()}
    assert ties == {"A": ("B", "C"), "B": ("A",), "C": ("A",)}


def test_ids_in_ties_stay_text(tmp_path):
    feeders = study_of(tmp_path, 'feeder_id,ties\nA,"007;NA;Hill, North"\nNA,\n"Hill, North",').feeders
    assert feeders["A"].ties == ("007", "Hill, North", "NA")


@pytest.mark.parametrize(
    "text",
    [
        "feeder_id,latitude,longitude\nA,-33.865,151.209",
        "feeder;Lat;Long\nA;-33,865;151,209",
        "feeder;Latitude (°);Longitude (°)\nA;33.865° S;151.209 E",
    ],
)
def test_a_place(tmp_path, text):
    assert study_of(tmp_path, text).feeders == {"A": Feeder("A", latitude=-33.865, longitude=151.209)}


@pytest.mark.parametrize(
    ("retired", "commissioned", "expected", "remarks"),
    [
        ("2024-03-01", "", (MARCH, MARCH), 0),
        ("", "2024-03-01", (MARCH, MARCH), 0),
        ("2024-03-01", "2024-04-01", (MARCH, APRIL), 0),
        ("2024-04-01", "2024-03-01", (MARCH, MARCH), 1),
        ("", "", (None, None), 0),
    ],
)
def test_an_id_and_its_successor_are_never_in_service_together(
    tmp_path, retired, commissioned, expected, remarks
):
    study = study_of(
        tmp_path, f"feeder_id,commissioned,retired,replaces\nOld,,{retired},\nNew,{commissioned},,Old"
    )
    assert (study.feeders["Old"].retired, study.feeders["New"].commissioned) == expected
    assert len(study.remarks) == remarks


def test_an_earlier_id_needs_no_row(tmp_path):
    study = study_of(tmp_path, "feeder_id,substation,commissioned,replaces\nNew,S,2024-03-01,Old")
    assert study.feeders["Old"] == Feeder("Old", substation="S", retired=MARCH)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("feeder_id,retired\nA,2024-01-01\nB,soon", "line 3: retired cannot be 'soon'"),
        ("feeder_id,commissioned,retired\nA,2024-02-01,2024-01-01", "line 2: retired is not after"),
        ("feeder_id,replaces\nA,A", "line 2: 'A' replaces 'A'"),
        ("feeder_id,replaces\nA,B\nB,A", "line 2: 'A' replaces 'B' replaces 'A'"),
        ("feeder_id,replaces\nA,B;C", "line 2: replaces names 2 feeders"),
        (
            "feeder_id,commissioned,replaces\nA,1995-01-01,\nB,1995-01-01,A",
            "line 2: .*'A' is never in service",
        ),
        ("feeder_id,latitude,longitude\nA,151.2,-33.9", "line 2: latitude cannot be '151.2'"),
        ("feeder_id,latitude,longitude\nA,-33.9,", "line 2: only one of latitude and longitude"),
        ("feeder_id;ties;region\nA;B;C;North", "line 2: more cells than headings.*double quotes"),
    ],
)
def test_mistakes_name_their_line(tmp_path, text, message):
    with pytest.raises(StudyError, match=f"feeders.csv, {message}"):
        study_of(tmp_path, text)
