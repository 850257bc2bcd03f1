import shutil
import sys

import pytest

from feeder_pipeline_tests.faults import processes
from feeder_pipeline_tests.studies import command, relay_rows, without, write_study

LEVELS = {"North": 100, "South": 150}
FEEDERS = "feeder_id,substation,nominal_voltage_kv,ampacity_amps\nNorth,S,13.8,400\nSouth,S,13.8,400\n"


def readings(name, start="2024-01-24", end="2024-02-06 23:00"):
    """With a spike and a gap."""
    rows = relay_rows(name, start, end, LEVELS[name])
    rows.loc[rows["timestamp"] == f"2024-01-30 {LEVELS[name] // 10}:00", "current_a_amps"] = 390
    return without(rows, "2024-02-01 03:00", "2024-02-01 09:00")


def copy_of(study, parent, *, with_output=True):
    """Under the same name, which the report shows."""
    ignore = None if with_output else shutil.ignore_patterns("output")
    return shutil.copytree(study, parent / study.name, ignore=ignore)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    files = {f"{name}.csv": readings(name) for name in LEVELS}
    folder = write_study(tmp_path_factory.mktemp("undisturbed") / "study", files, feeders_csv=FEEDERS)
    command("run", folder)
    return folder


@pytest.fixture
def study(undisturbed, tmp_path):
    return copy_of(undisturbed, tmp_path)


@pytest.fixture
def fresh(undisturbed, tmp_path):
    return copy_of(undisturbed, tmp_path / "fresh", with_output=False)


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Starts `feeder-pipeline` with these arguments."""
    if sys.platform == "win32":
        pytest.skip("Windows has no fork, and cannot send these signals")
    logs, children = tmp_path_factory.mktemp("logs"), []

    def start(*arguments, prepare=None):
        children.append(processes.start(logs / f"{len(children)}.log", arguments, prepare))
        return children[-1]

    yield start
    for child in children:
        child.process.kill()
