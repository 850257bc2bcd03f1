"""The wheel, used from an empty folder. It shadows the checkout, and borrows the dependencies installed here."""

import json
import os
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from feeder_pipeline_tests.builders import REPOSITORY
from feeder_pipeline_tests.dagster_server.server import serving

pytestmark = pytest.mark.slow


def output_of(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout.strip()


def files_in(package):
    paths = (path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(package) for path in paths}


def assets_at(url):
    body = json.dumps({"query": "{ assetNodes { assetKey { path } } }"}).encode()
    request = urllib.request.Request(f"{url}/graphql", body, {"Content-Type": "application/json"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as response:
        return {node["assetKey"]["path"][-1] for node in json.load(response)["data"]["assetNodes"]}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    dist, target = tmp_path_factory.mktemp("dist"), tmp_path_factory.mktemp("installed")
    output_of(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", dist, cwd=REPOSITORY)
    (wheel,) = dist.glob("*.whl")
    output_of(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", target, wheel)
    return target


def test_the_wheel_holds_every_file_of_the_package(installed):
    assert files_in(installed / "feeder_pipeline") == files_in(REPOSITORY / "feeder_pipeline")


def test_the_commands_work_outside_the_checkout(installed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(installed), prepend=os.pathsep)
    imported = output_of(sys.executable, "-c", "import feeder_pipeline; print(feeder_pipeline.__file__)")
    assert Path(imported).is_relative_to(installed)

    (program,) = installed.glob("*/feeder-pipeline*")
    output_of(program, "simulate", "data", "--feeders", "2", "--months", "1")
    output_of(program, "run")
    output_of(program, "export", "--format", "parquet")
    assert Path("data/output/report/index.html").exists()
    assert Path("data/output/exports/clean_series.parquet").exists()
    with serving(Path("data")) as server:
        assert {"clean_series", "report"} <= assets_at(server.url)
