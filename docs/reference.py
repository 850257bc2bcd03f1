"""Rewrites the reference parts of settings.md, tables.md and architecture.md from the code: python docs/reference.py"""

import json
from collections.abc import Collection, Iterator
from datetime import time, timedelta
from pathlib import Path

from feeder_pipeline.pipeline.graph import NODES, STAGES
from feeder_pipeline.pipeline.state.strategies import STRATEGIES
from feeder_pipeline.store.schema import TABLES
from feeder_pipeline.store.series_tables import CHANNEL_COLUMNS
from feeder_pipeline.study.durations import format_duration
from feeder_pipeline.study.file_settings import FileSettings
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.section import Section
from feeder_pipeline.study.settings import Settings
from feeder_pipeline.study.source_settings import SourceSettings

MARK = "<!-- Below here, docs/reference.py writes this page. -->"


def as_toml(value: object) -> str:
    if isinstance(value, timedelta):
        value = format_duration(value)
    if isinstance(value, time):
        value = f"{value:%H:%M}"
    return "" if value in (None, (), {}) else f"`{json.dumps(value)}`"


def setting_tables(
    section: Section, heading: str, path: str = "", *, without: Collection[str] = ()
) -> Iterator[str]:
    fields = {name: (field, getattr(section, name)) for name, field in type(section).model_fields.items()}
    rows = [
        f"| `{name}` | {as_toml(value)} | {' '.join(field.description.split())} |"
        for name, (field, value) in fields.items()
        if field.description and not isinstance(value, Section) and name not in without
    ]
    if rows:
        yield "\n".join([f"## {heading}", "", "| Setting | Default | Meaning |", "|---|---|---|", *rows])
    for name, (_, value) in fields.items():
        if isinstance(value, Section):
            yield from setting_tables(value, f"`[{path}{name}]`", f"{path}{name}.")


def settings_reference() -> Iterator[str]:
    yield from setting_tables(Settings(), "Top level")
    yield from setting_tables(FileSettings(), "`[[files]]`")
    source = SourceSettings.model_construct(name=None, url_variable=None)
    yield from setting_tables(source, "`[[sources]]`", without=FileSettings.model_fields)
    yield "A [source](databases.md) also takes the settings of `[[files]]`, except `pattern`."


def tables_reference() -> Iterator[str]:
    reasons = (f"| `{reason.label}` | {reason.meaning} |" for reason in Reason if reason)
    yield "\n".join(["## Reasons", "", "| Reason | Meaning |", "|---|---|", *reasons])
    for table in TABLES.values():
        columns = table.public_columns
        has_channels = CHANNEL_COLUMNS.keys() <= columns.keys()
        rows = [
            f"| `{name}` | {column.description} |"
            for name, column in columns.items()
            if name != "feeder_id" and not (has_channels and name in CHANNEL_COLUMNS)
        ]
        also = ["`feeder_id`"] * ("feeder_id" in columns) + ["the channels"] * has_channels
        lead = table.description + (f" Has {' and '.join(also)}, and:" if also else "")
        yield "\n".join([f"## `{table.name}`", "", lead, "", "| Column | Meaning |", "|---|---|", *rows])


def graph_diagram() -> Iterator[str]:
    arrows = [f"    {each.name} --> {node.name}" for node in NODES.values() for each in node.inputs]
    arrows += [
        f"    {table.name} -.-> {stage.name}"
        for stage in STAGES.values()
        for table in STRATEGIES[stage.update].reads_earlier
        if table not in stage.tables
    ]
    yield "\n".join(["```mermaid", "flowchart TD", *arrows, "```"])


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    parts = {
        "settings.md": settings_reference(),
        "tables.md": tables_reference(),
        "architecture.md": graph_diagram(),
    }
    paths = {Path(__file__).with_name(name): sections for name, sections in parts.items()}
    return {
        path: "\n\n".join([path.read_text(encoding="utf-8").split(MARK)[0] + MARK, *sections]) + "\n"
        for path, sections in paths.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
