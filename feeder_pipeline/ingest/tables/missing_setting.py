"""Refusing a file that could be read if study.toml said a little more."""

import json

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.tables.source import Source


class MissingSetting(UnreadableFile):
    choices: tuple[str, ...] = ()
    """Lines for a [[files]] table, one of which is needed."""


def missing_setting(source: Source, problem: str, *choices: str, line: int | None = None) -> MissingSetting:
    error = MissingSetting(str(source.refusal(f"{problem} {source.advice(*choices)}", line=line)))
    error.choices = choices
    return error


def toml_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def mapping_line(name: str, meaning: str) -> str:
    return f"columns = {{ {toml_text(name)} = {toml_text(meaning)} }}"
