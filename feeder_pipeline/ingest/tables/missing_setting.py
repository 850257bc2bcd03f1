"""Refusing a file that could be read if study.toml said a little more."""

import json

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.tables.source import Source

ANY_UNIT = "<unit>"
"""Stands in advice where only the user knows the unit."""
TRIED = " That gives "
"""What parts the advice from the preview of its readings."""


class MissingSetting(UnreadableFile):
    problem: str = ""
    """The place and the question, without the advice."""
    choices: tuple[str, ...] = ()
    """Lines for a [[files]] table, one of which is needed."""
    previews: tuple[str, ...] = ()
    """The first readings that each choice gave, if they were tried."""


def missing_setting(source: Source, problem: str, *choices: str, line: int | None = None) -> MissingSetting:
    error = MissingSetting(str(source.refusal(f"{problem} {source.advice(*choices)}", line=line)))
    error.problem, error.choices = str(source.refusal(problem, line=line)), choices
    return error


def toml_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def mapping_line(name: str, meaning: str) -> str:
    return f"columns = {{ {toml_text(name)} = {toml_text(meaning)} }}"
