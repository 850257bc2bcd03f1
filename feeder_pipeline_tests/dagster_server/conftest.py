import os

import pytest
from playwright.sync_api import expect, sync_playwright

from feeder_pipeline_tests.dagster_server.server import find_chromium


@pytest.fixture(scope="module")
def page():
    if (path := find_chromium()) is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("there is no chromium on PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as browser:
        yield browser.new_page(viewport={"width": 1920, "height": 1080})
