import os

import pytest

from feeder_pipeline.pipeline.workers import open_workers
from feeder_pipeline.pipeline.workers.base import Job
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline_tests.studies import write_study

YEAR = 105_120


@pytest.mark.parametrize(
    ("setting", "job", "count"),
    [
        ("", Job(459, YEAR, is_heavy=False), 4),
        ("", Job(3, YEAR, is_heavy=True), 3),
        ("", Job(459, YEAR // 10, is_heavy=False), 1),
        ("", Job(459, 10 * YEAR, is_heavy=True), 1),
        ("workers = 6", Job(459, 10 * YEAR, is_heavy=False), 6),
    ],
    ids=["one a core", "one a feeder", "short series", "long history", "as set"],
)
def test_how_many_threads_a_job_gets(tmp_path, monkeypatch, setting, job, count):
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    with open_workers(Workspace(write_study(tmp_path, {}, study_toml=setting)), job) as workers:
        assert (workers.count, workers.submit(os.getpid).result()) == (count, os.getpid())
