"""Starting and stopping `feeder-pipeline ui`."""

import signal
import socket
import sys

import dagster as dg
import psutil
import pytest
from filelock import FileLock

from feeder_pipeline.commands.ui import HOST, serve
from feeder_pipeline.defs.instance import open_instance
from feeder_pipeline.errors import StudyError
from feeder_pipeline_tests.dagster_server.server import serving, still_running, wait_until
from feeder_pipeline_tests.studies import relay_rows, write_study


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path, {"a.csv": relay_rows("A", end="2024-01-20")})


def test_a_port_in_use_is_refused(study):
    with socket.create_server((HOST, 0)) as taken, pytest.raises(StudyError, match="choose another port"):
        serve(study, None, port=taken.getsockname()[1], verbose=False)


def test_a_second_ui_on_one_study_is_refused(study):
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    with FileLock(study / "output" / "ui.lock"), pytest.raises(StudyError, match="already serves"):
        serve(study, None, port=port, verbose=False)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGTERM")
def test_it_listens_on_loopback_only_and_a_stop_during_the_sensors_run_leaves_no_process(study):
    with serving(study) as server, open_instance(study / "output") as instance:
        # As a killed `feeder-pipeline run` leaves it. It would keep the sensor's run in the queue.
        instance.add_run(dg.DagsterRun("killed", status=dg.DagsterRunStatus.STARTED))
        sensor_runs = dg.RunsFilter(job_name="update_study", statuses=[dg.DagsterRunStatus.STARTED])
        [run] = wait_until(lambda: instance.get_runs(sensor_runs), "the sensor's run")
        children = server.descendants()
        sockets = [each for child in still_running(children) for each in child.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {HOST}

        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(90) == 0
        wait_until(lambda: not still_running(children), "the server's processes to end", seconds=20)
        assert instance.get_run_by_id(run.run_id).is_finished
