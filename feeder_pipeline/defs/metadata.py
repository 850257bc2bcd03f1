"""Dagster metadata. Users' text goes only into text and table values, which the UI never reads as markup."""

import base64
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any
from zoneinfo import ZoneInfo

import dagster as dg

from feeder_pipeline.defs.partitions import partition_key, split_key, split_keys
from feeder_pipeline.methods.constraints import Status
from feeder_pipeline.pipeline.graph import AnyStage
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.reporting import figures
from feeder_pipeline.reporting.forecasts import draw_forecast, forecast_rows
from feeder_pipeline.store import partition_queries, readings, results
from feeder_pipeline.store.forecast_tables import FORECAST_MODELS, METER_ERRORS
from feeder_pipeline.store.result_tables import SET_ASIDE_FEEDERS
from feeder_pipeline.store.rule_tables import ASSOCIATION_RULES
from feeder_pipeline.store.series_tables import CLEAN, SYNCED
from feeder_pipeline.store.table import Table
from feeder_pipeline.study.reasons import OUT_OF_SERVICE

MAX_LISTED = 50

Metadata = dict[str, Any]


def schema_of(table: Table) -> Metadata:
    columns = [
        dg.TableColumn(name, column.type, column.description) for name, column in table.public_columns.items()
    ]
    return {"dagster/table_name": table.name, "dagster/column_schema": dg.TableSchema(columns)}


def pictures(pngs: Mapping[str, bytes]) -> Metadata:
    return {
        name: dg.MetadataValue.md(f"![{name}](data:image/png;base64,{base64.b64encode(png).decode()})")
        for name, png in pngs.items()
    }


def listing(name: str, rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> Metadata:
    """A table of the first rows under `name`, or nothing if there are none."""
    if not rows:
        return {}
    records = [dg.TableRecord({column: row[column] for column in columns}) for row in rows[:MAX_LISTED]]
    return {
        name: dg.MetadataValue.table(records, dg.TableSchema([dg.TableColumn(column) for column in columns]))
    }


def set_aside(workspace: Workspace, stage: AnyStage) -> Metadata:
    rows = results.read_view(workspace.database, SET_ASIDE_FEEDERS, asset=stage.name).to_pylist()
    return listing("set_aside", rows, ["feeder_id", "cause"])


def of_files(workspace: Workspace) -> Metadata:
    records, catalog = readings.read_files(workspace.database).values(), workspace.catalog
    files, account = list(map(asdict, records)), readings.total_account(records)
    not_all_read = [
        file for file in files if file["rows_read"] < file["rows_in_file"] or file["rows_in_conflict"]
    ]
    return (
        {"files": len(files), **account, "feeders": len(catalog.feeders), "months": len(catalog.months)}
        | listing("files_not_read", [file for file in files if file["problem"]], ["file", "problem"])
        | listing("files_with_unused_rows", not_all_read, ["file", *account])
    )


def of_partitions(
    workspace: Workspace, stage: AnyStage, audits: Sequence[AnyStage], keys: Sequence[str], shared: Metadata
) -> dict[str, Metadata]:
    """By key: the partition's counts and check results, and for `clean_series` its peak and estimated share."""
    if not keys:
        return {}
    with workspace.database.session():
        counts = partition_queries.read_counts(workspace.database, stage.name)
        figures_of = _clean_figures(workspace, keys) if stage.table is CLEAN else {}
        verdicts = defaultdict(list)
        for audit in audits:
            for row in results.read_view(workspace.database, audit.table).to_pylist():
                verdicts[partition_key(row["feeder_id"], row["month"])].append(row)
    return {
        key: figures_of.get(key, {}) | _check_results(verdicts[key]) | counts[split_key(key)] | shared
        for key in keys
    }


def _clean_figures(workspace: Workspace, keys: Sequence[str]) -> dict[str, Metadata]:
    database, catalog = workspace.database, workspace.catalog
    zone, (feeders, months) = ZoneInfo(catalog.grid.timezone), split_keys(keys)
    synced, filled = (partition_queries.read_counts(database, table.name) for table in (SYNCED, CLEAN))
    found = defaultdict[str, Metadata](dict)
    for month in months:
        for feeder_id, peak in partition_queries.read_peaks(
            database, feeders, *catalog.month_bounds()[month]
        ).items():
            found[partition_key(feeder_id, month)] = {
                "peak": round(peak.value, 3),
                "peak_channel": peak.channel,
                "peak_time": f"{peak.time.astimezone(zone):%Y-%m-%d %H:%M}",
                "peak_source": "estimated" if peak.is_estimated else "measured",
            }
    idle = {reason.label for reason in OUT_OF_SERVICE}
    for key in keys:
        place = split_key(key)
        if values := sum(count for name, count in synced.get(place, {}).items() if name not in idle):
            found[key]["estimated_share"] = round(sum(filled[place].values()) / values, 4)
    return found


def _check_results(verdicts: Sequence[Mapping[str, str]]) -> Metadata:
    facts: Metadata = (
        {"checks_passed": sum(row["status"] == Status.PASSED for row in verdicts)} if verdicts else {}
    )
    for name, status in (("checks_failed", Status.FAILED), ("checks_not_made", Status.NOT_CHECKED)):
        if lines := [f"{row['check_name']} ({row['detail']})" for row in verdicts if row["status"] == status]:
            facts[name] = "; ".join(lines)
    return facts


def _best_supported_rules(workspace: Workspace) -> Metadata:
    """The rules that hold most often: the best of each feeder, then the second best, up to ten."""
    rules = results.read_view(workspace.database, ASSOCIATION_RULES).to_pandas()
    rules = rules.sort_values("support", ascending=False, kind="stable").groupby("feeder_id").head(10)
    rules["place"] = rules.groupby("feeder_id").cumcount()
    rows = rules.sort_values(["place", "feeder_id"]).round(3).to_dict("records")
    return listing("best_supported", rows, ("feeder_id", "rule", "support", "confidence"))


def _bus_voltage_test(workspace: Workspace) -> Metadata:
    test = figures.bus_voltage_test(workspace)
    figures_of_test = {"t_statistic": test.t_statistic, "p_value": test.p_value}
    facts = {"buses": len(test.buses)} | {k: round(v, 4) for k, v in figures_of_test.items() if v is not None}
    return facts | pictures(figures.draw_bus_voltage(workspace))


def _forecast_errors(workspace: Workspace) -> Metadata:
    models = forecast_rows(workspace, FORECAST_MODELS)
    errors, lacking = models["mape_percent"].dropna(), models.dropna(subset="problem").fillna({"channel": ""})
    return (
        ({"median_mape_percent": round(float(errors.median()), 2)} if len(errors) else {})
        | listing("not_forecast", lacking.to_dict("records"), ["feeder_id", "channel", "problem"])
        | pictures(draw_forecast(workspace))
    )


def _meter_errors(workspace: Workspace) -> Metadata:
    errors = forecast_rows(workspace, METER_ERRORS).to_dict("records")
    return listing("errors", errors, ["feeder_id", "channel", "level_percent", "override"])


FINDINGS: dict[str, Callable[[Workspace], Metadata]] = {
    "association_rules": _best_supported_rules,
    "typical_profiles": lambda workspace: pictures(figures.draw_typical_profiles(workspace)),
    "planning_summary": lambda workspace: pictures(figures.draw_peaks(workspace)),
    "gap_statistics": lambda workspace: pictures(figures.draw_gaps(workspace)),
    "bus_voltage": _bus_voltage_test,
    "load_forecasts": _forecast_errors,
    "meter_errors": _meter_errors,
}
"""What an unpartitioned asset shows beside its counts."""
