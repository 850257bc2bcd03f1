"""A backfill of everything through the Dagster UI, beside `run --full`, and how quickly the UI's pages open.

python benchmarks/backfill.py STUDY [--pages-only]

The study must have been run. Needs the dev extras, and Chromium on PATH.
"""

import argparse
import sys
import time
from pathlib import Path

import dagster as dg
from fleet import measure
from playwright.sync_api import sync_playwright

from feeder_pipeline.defs.instance import open_instance
from feeder_pipeline.defs.partitions import BY_FEEDER_AND_MONTH, FEEDERS
from feeder_pipeline.defs.selection import BACKFILL
from feeder_pipeline.defs.update import ASSETS

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from feeder_pipeline_tests.dagster_server.server import Server, find_chromium, serving, wait_until


def time_backfill(server: Server, instance: dg.DagsterInstance) -> None:
    keys = BY_FEEDER_AND_MONTH.get_partition_keys(dynamic_partitions_store=instance)
    started = time.perf_counter()
    backfill = server.launch_backfill([each.key.path[-1] for each in ASSETS], list(keys))
    wait_until(
        lambda: instance.get_backfill(backfill).status.value != "REQUESTED",
        "the backfill",
        seconds=7200,
    )
    seconds, records = (
        time.perf_counter() - started,
        instance.get_run_records(dg.RunsFilter(tags={BACKFILL: backfill})),
    )
    # Runs go one at a time, so this counts each moment from a run's submission to its end once.
    busy = done = 0.0
    for begin, end in sorted((each.create_timestamp.timestamp(), each.end_time) for each in records):
        busy, done = busy + max(end - max(begin, done), 0), max(end, done)
    status = instance.get_backfill(backfill).status.value
    print(f"backfill of {len(keys):,} partitions: {status} after {seconds:.0f} s in {len(records)} runs")
    print(f"  {busy:.0f} s without the waits for a tick")


def time_pages(server: Server, feeder: str) -> None:
    report = (server.study / "output" / "report").absolute()
    pages = {
        f"{server.url}/asset-groups": "text=Materialize all",
        f"{server.url}/assets/clean_series?view=partitions": f"text={feeder}",
        f"{server.url}/assets/clean_series?view=checks": "text=/(Holds|Failed) for/",
        (report / "index.html").as_uri(): "#feeders a",
        next(report.glob(f"*/{feeder}*.html")).as_uri(): "body[data-ready]",
    }
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=find_chromium()) as browser,
    ):
        page = browser.new_page()
        for url, sign in pages.items():
            started = time.perf_counter()
            page.goto(url)
            page.wait_for_selector(sign, timeout=120_000)
            print(f"{time.perf_counter() - started:5.1f} s  {url.rpartition('/')[2]}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--pages-only", action="store_true")
    arguments = parser.parse_args()
    if not arguments.pages_only:
        print(f"run --full {measure('run', arguments.study, '--full')}", flush=True)
    with serving(arguments.study) as server, open_instance(arguments.study / "output") as instance:
        if not arguments.pages_only:
            time_backfill(server, instance)
        time_pages(server, instance.get_dynamic_partitions(FEEDERS)[0])


if __name__ == "__main__":
    main()
