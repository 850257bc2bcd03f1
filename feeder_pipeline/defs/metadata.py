"""Dagster metadata. Users' text goes only into text and table values, which the UI never reads as markup."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import dagster as dg

from feeder_pipeline.pipeline.graph import AnyStage
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.reporting import figures
from feeder_pipeline.reporting.forecasts import draw_forecast, forecast_rows
from feeder_pipeline.store import readings, results
from feeder_pipeline.store.forecast_tables import FORECAST_MODELS, METER_ERRORS
from feeder_pipeline.store.result_tables import SET_ASIDE_FEEDERS
from feeder_pipeline.store.rule_tables import ASSOCIATION_RULES
from feeder_pipeline.store.table import Table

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
