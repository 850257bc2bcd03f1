"""A full disk and a read-only folder.

Mounting a small disk takes privileges, so a limit on the size of the child's files stands in for it.
"""

import ctypes
import os
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from feeder_pipeline.defs.instance import prepare_home
from feeder_pipeline_tests.faults.conftest import readings
from feeder_pipeline_tests.faults.outcomes import assert_history_is_complete, everything, files, tables
from feeder_pipeline_tests.studies import command, relay_rows, write_study

resource = pytest.importorskip("resource", reason="Windows cannot limit the size of files")
pytestmark = pytest.mark.slow
# In kB: more than the 4.1 MB at which SQLite empties the log of the run history, and less than Plotly's script.
ROOM_FOR_HISTORY = 4500


def files_up_to(kilobytes):
    return partial(resource.setrlimit, resource.RLIMIT_FSIZE, (kilobytes * 1000,) * 2)


def as_ordinary_user():
    """Root may write anywhere, unless it gives up its capabilities. Another user might not reach Python."""
    if os.geteuid() == 0:
        version_3_for_this_process, none = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        assert ctypes.CDLL(None).capset(version_3_for_this_process, none) == 0


def the_advice(output):
    [line] = [line for line in output.splitlines() if "Check free space" in line]
    assert "--verbose" not in output
    return line


def test_no_room_for_new_readings(start, study, undisturbed):
    years = [relay_rows(f"New {level}", "2022-01-01", "2024-01-01", level) for level in range(81, 97)]
    write_study(study, {"new.csv": pd.concat(years)})
    assert "feeders.duckdb" in the_advice(
        start("run", study, prepare=files_up_to(ROOM_FOR_HISTORY)).finish(2)
    )
    assert tables(study) == tables(undisturbed)
    (study / "relays" / "new.csv").unlink()
    command("run", study)
    assert everything(study) == everything(undisturbed)


def test_no_room_for_the_history(start, study, undisturbed):
    output = start("run", study, "--full", prepare=files_up_to(400)).finish(2)
    assert "run history" in the_advice(output)
    assert tables(study) == tables(undisturbed)
    command("run", study)
    assert everything(study) == everything(undisturbed)
    assert_history_is_complete(study)


def test_no_room_for_the_report(start, study, undisturbed):
    (study / "output" / "report" / "static" / "plotly.min.js").unlink()
    earlier = files(study, "report")
    assert "report: cannot be written" in the_advice(
        start("run", study, prepare=files_up_to(ROOM_FOR_HISTORY)).finish(1)
    )
    assert files(study, "report") == earlier and not list((study / "output").glob(".report*"))
    command("run", study)
    assert everything(study) == everything(undisturbed)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_no_room_for_a_plot(study, undisturbed):
    plots = study / "output" / "plots"
    (plots / "peaks.png").write_bytes(b"earlier")
    (plots / ".peaks.png.draft").symlink_to("/dev/full")
    advice = the_advice(command("run", study, "--full", exit_code=1))
    assert "peaks.png: cannot be written (No space left on device)" in advice
    assert (plots / "peaks.png").read_bytes() == b"earlier"
    command("run", study)
    assert everything(study) == everything(undisturbed)


@pytest.mark.skipif(os.geteuid() == 0 and sys.platform != "linux", reason="root may write anywhere")
@pytest.mark.parametrize("locked", ["output", "output/dagster", "output/feeders.duckdb"])
def test_a_read_only_place(start, study, undisturbed, locked):
    write_study(study, {"new.csv": readings("North", "2024-02-07", "2024-02-08")})
    prepare_home(study / "output")
    for path in [study / locked, *(study / locked).rglob("*")]:
        path.chmod(0o555)
    [line] = start("run", study, prepare=as_ordinary_user).finish(2).splitlines()
    assert str(study / locked) in line and ("permissions" in line or "--output" in line)
    assert everything(study) == everything(undisturbed)
