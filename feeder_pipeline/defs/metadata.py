"""Dagster metadata. Users' text goes only into text and table values, which the UI never reads as markup."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import dagster as dg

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
