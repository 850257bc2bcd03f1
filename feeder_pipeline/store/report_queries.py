"""What the report reads."""

from collections.abc import Sequence

import pyarrow as pa

from feeder_pipeline.store.database import Database


def read_figures(database: Database, feeder_nos: Sequence[int]) -> pa.Table:
    """These feeders' rows of `planning_summary`, with those of the substations that are stored with them."""
    return database.arrow(
        """SELECT * EXCLUDE (highest_loads, feeder_peaks) FROM internal.planning_summary
           WHERE list_contains(?, feeder_no)
           ORDER BY feeder_no, level, period_start, period""",
        [list(feeder_nos)],
    )


def read_main_events(database: Database, feeder_nos: Sequence[int], limit: int) -> pa.Table:
    """By feeder, kind and need of review, the longest and largest events, with how many `alike` there are."""
    return database.arrow(
        """SELECT feeder_no, kind, start_time, end_time, channels, other_feeder, evidence, rejected,
                  needs_review, override_line, count(*) OVER alike AS alike
           FROM internal.detected_events WHERE list_contains(?, feeder_no)
           WINDOW alike AS (PARTITION BY feeder_no, kind, needs_review)
           QUALIFY row_number() OVER (alike ORDER BY end_time - start_time DESC, abs(size) DESC, rank) <= ?
           ORDER BY feeder_no, start_time, rank""",
        [list(feeder_nos), limit],
    )


def read_benchmark(database: Database) -> pa.Table:
    """Each method's MAPE, from the full benchmark if there is one."""
    return database.arrow(
        """FROM internal.benchmark_summary WHERE metric = 'mape_percent' AND mean IS NOT NULL
           QUALIFY plan = min(plan) OVER () ORDER BY quantity, experiment DESC, loss_percent, gap_hours, method"""
    )


def read_ledger_digest(database: Database) -> list[tuple[object, ...]]:
    """Changes whenever a stage stores something that the report shows."""
    return database.execute(
        """SELECT asset, bit_xor(md5_number(concat_ws(' ', feeder_no, month, fingerprint, written_by)))
           FROM internal.partitions
           WHERE asset IN ('clean_series', 'detected_events', 'planning_summary') OR asset LIKE 'benchmark%'
           GROUP BY asset ORDER BY asset"""
    )


def forget_failures(database: Database, asset: str) -> None:
    database.execute("DELETE FROM internal.set_aside_feeders WHERE asset = ?", [asset])
