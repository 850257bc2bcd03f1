import csv
import io
import shutil

import pandas as pd
import pytest

from feeder_pipeline_tests.studies import command, relay_rows, without, write_study

AWKWARD = ["007", "O'Brien", "A|B", "../x", "=1+1", "<b>São João</b>", "</script>"]
SUBSTATION = '<i>"North"</i>'
SPIKE_TIME = "2024-03-20 12:00"


@pytest.fixture(scope="session")
def reported(tmp_path_factory):
    """The load grows along AWKWARD, and the last is near its ampacity. 007 has a spike after the clock change."""
    feeders = [relay_rows(name, level=60 + 40 * place) for place, name in enumerate(AWKWARD)]
    currents = [f"current_{phase}_amps" for phase in "abc"]
    feeders[0].loc[feeders[0]["timestamp"] == SPIKE_TIME, currents] = 400
    feeders[0] = without(feeders[0], "2024-02-10", "2024-02-11 23:00")
    feeders.append(relay_rows("volts", level=50).filter(regex="feeder|time|voltage"))
    rows = without(pd.concat(feeders), "2024-03-10 02:00", "2024-03-10 02:00")
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows(
        [("feeder_id", "substation", "ampacity_amps"), *((name, SUBSTATION, 450) for name in AWKWARD)]
    )
    folder = write_study(
        tmp_path_factory.mktemp("reported") / "study",
        {"all.csv": rows},
        feeders_csv=table.getvalue(),
        study_toml='timezone = "America/New_York"\n',
    )
    command("run", folder)
    return folder


@pytest.fixture
def study(reported, tmp_path):
    """A copy to change."""
    return shutil.copytree(reported, tmp_path / "study")
