import shutil

import numpy as np
import pandas as pd
import pytest

from feeder_pipeline_tests.studies import command, relay_rows, without, write_study

ZONE = "America/New_York"
# With a leap day, and the 23 hours of 10 March.
FIRST, LAST = "2024-02-20 05:00", "2024-03-13 03:00"
HOURS = 22 * 24 - 1
AWKWARD = ["007", "NA", "O'Brien", "A|B", "../x", "=1+1", "<b>São João</b>", "a_b", "$x^$ ! y", "<r>x</r>"]
FEEDERS = """feeder_id,substation,nominal_voltage_kv,ampacity_amps,commissioned
ROR-01,S,13.8,400,
late,S,13.8,400,2024-03-01
"""
TRANSFERS = "from_feeder,to_feeder,start,end\nROR-01,late,2024-03-05 06:00,2024-03-05 18:00\n"


def readings():
    """ROR-01 has a spike and a gap, `late` starts in March, and two feeders have a single channel."""
    main = relay_rows("ROR-01", FIRST, LAST)
    main.loc[main["timestamp"] == "2024-02-25 17:00", "current_a_amps"] = 390
    rows = [without(main, "2024-03-02 10:00", "2024-03-02 14:00"), relay_rows("late", FIRST, LAST, level=80)]
    for name, channel, level in (("p only", "active_power_kw", 900), ("amps only", "current_a_amps", 60)):
        own = relay_rows(name, FIRST, LAST, level)
        rows.append(own[["feeder_id", "timestamp"]].assign(**{channel: own["current_a_amps"]}))
    rows = pd.concat(rows, ignore_index=True)
    return rows.assign(timestamp=rows["timestamp"].dt.tz_localize("UTC"))


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports") / "data"
    toml = f'timezone = "{ZONE}"'
    write_study(
        folder, {"all.csv": readings()}, study_toml=toml, feeders_csv=FEEDERS, transfers_csv=TRANSFERS
    )
    command("run", folder)
    return folder


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "data")


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """Two days around the 25 hours of 6 November 2022. Feeder number n draws 100 n kW and no kvar."""
    times = pd.date_range("2022-11-05", "2022-11-06 23:00", freq="1h", tz=ZONE)
    wave = np.round(np.sin(np.arange(len(times)) / 4), 2)
    rows = pd.concat(
        pd.DataFrame(
            {
                "feeder_id": name,
                "timestamp": times,
                "active_power_kw": 100 * n + wave,
                "reactive_power_kvar": 0,
            }
        )
        for n, name in enumerate(AWKWARD, 1)
    )
    folder = write_study(
        tmp_path_factory.mktemp("awkward"), {"a.csv": rows}, study_toml=f'timezone = "{ZONE}"'
    )
    command("run", folder)
    return folder


def export(study, form, to, *options, exit_code=0):
    return command("export", study, "--format", form, "--to", to, *options, exit_code=exit_code)


def read_csv(path):
    return pd.read_csv(path, dtype={"feeder_id": str}, keep_default_na=False, na_values=[""])
