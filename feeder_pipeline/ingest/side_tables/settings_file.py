"""Reads study.toml, and words its mistakes for the person who typed them."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from feeder_pipeline.errors import StudyError, did_you_mean
from feeder_pipeline.ingest.containers.text import text_blocks
from feeder_pipeline.ingest.tables.limits import MAX_SETTINGS_BYTES
from feeder_pipeline.ingest.tables.names import plain_text
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.study.file_settings import FileSettings
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.settings import Settings

_REMEDIES = {
    "bool": "write true or false",
    "int": "write a whole number",
    "float": "write a number, such as 0.9",
    "finite": "write a number, such as 0.9",
    "string": "write it as text in double quotes",
    "literal": "choose {expected}",
    "greater_than_equal": "use {ge} or more",
    "greater_than": "use more than {gt}",
    "less_than_equal": "use {le} or less",
    "less_than": "use less than {lt}",
    "model": "write it as a table: its name in [brackets], with its settings on the lines below",
    "dict": "write it as a table: its name in [brackets], with its settings on the lines below",
    "tuple": "write it as a list; a list of tables has its name in [[double brackets]]",
    "missing": "add this setting",
}


def read_settings(path: Path) -> Settings:
    source = Source(path, path.name, FileSettings())
    if path.stat().st_size > MAX_SETTINGS_BYTES:
        raise source.refusal(f"it is over {MAX_SETTINGS_BYTES >> 20} MB. Keep only settings in it.")
    text = plain_text(b"".join(block for _, block in text_blocks(source, [])).decode())
    try:
        contents = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(source, text, str(error)) from None
    except (RecursionError, ValueError):
        raise source.refusal("a value is too long or nested too deep. Correct it.") from None
    context = {"filler_names": _filler_names}
    try:
        settings = Settings.model_validate(contents, context=context)
    except ValidationError as error:
        raise StudyError(f"{path.name}{_explain(error.errors()[0], Settings)}") from None
    for feeder_id in settings.feeders:
        try:
            settings.for_feeder(feeder_id, context=context)
        except ValidationError as error:
            explained = _explain(error.errors()[0], MethodSettings, inside=("feeders", feeder_id))
            raise StudyError(f"{path.name}{explained}") from None
    return settings


def _filler_names() -> list[str]:
    # The fillers are slow to import, and most studies name none.
    from feeder_pipeline.methods.fill import FILLERS

    return list(FILLERS)


def _syntax_error(source: Source, text: str, message: str) -> StudyError:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", message)
    line = min(int(place[1]), len(lines)) if place else len(lines)
    typed = _without_password(lines[line - 1].strip())
    if "overwrite" in message or "twice" in message:
        remedy = "It is there twice: remove one."
    elif "\\" in typed:
        remedy = "Write paths with forward slashes."
    else:
        remedy = 'Write name = value, with text in straight quotes and a point in numbers: step = "5min".'
    return source.refusal(f"cannot read {typed[:80]!r}. {remedy}", line=line)


def _explain(error: Mapping[str, Any], model: type[BaseModel], *, inside: Sequence[str] = ()) -> str:
    """The key and the remedy, to follow the file's name."""
    key = _dotted([*inside, *error["loc"]])
    if error["type"] == "extra_forbidden":
        return f", {key}: there is no such setting.{_nearest_setting(error['loc'], model)}"
    if error["type"] == "value_error":
        remedy = str(error["ctx"]["error"])
    else:
        remedies = (text for kind, text in _REMEDIES.items() if error["type"].startswith(kind))
        remedy = next(remedies, "this value does not fit; correct or remove it").format(
            **error.get("ctx", {})
        )
    value = (
        "" if isinstance(error["input"], dict | list) else f" = {_without_password(repr(error['input'])):.80}"
    )
    return f"{', ' if key else ''}{key}{value}: {remedy}{'' if remedy.endswith(('.', '?')) else '.'}"


def _without_password(text: str) -> str:
    """A database's URL does not belong in study.toml, but someone may type it there."""
    return re.sub(r"(?i)(?<=://).*@|(?<=password=).*|(?<=pwd=).*|(?<=odbc_connect=).*", "***", text)


def _dotted(path: Sequence[str | int]) -> str:
    def written(part: str | int) -> str:
        if isinstance(part, int):
            return f"[{part + 1}]"
        return f".{part}" if re.fullmatch(r"[\w-]+", part) else f".{part!r}"

    return "".join(map(written, path)).removeprefix(".")


def _nearest_setting(path: Sequence[str | int], model: type[BaseModel]) -> str:
    *tables, name = (part for part in path if isinstance(part, str))
    everywhere = _keys(Settings)
    if homes := [home for home in everywhere if home[-1] == name]:
        home = min(homes, key=len)[:-1]
        if not home:
            return " It belongs at the top of the file, above every [table]."
        table = f"[{_dotted(home)}]"
        return f" It belongs under {f'[{table}]' if home in (('files',), ('sources',)) else table}."
    siblings = [key[-1] for key in _keys(model) if list(key[:-1]) == tables]
    return did_you_mean(name, siblings) or f" Choose from {', '.join(siblings)}."


def _keys(model: type[BaseModel]) -> list[tuple[str, ...]]:
    """The path of every setting and table in a model."""
    keys: list[tuple[str, ...]] = []
    for name, field in model.model_fields.items():
        keys.append((name,))
        for kind in get_args(field.annotation) or (field.annotation,):
            if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
                keys += [(name, *key) for key in _keys(kind)]
    return keys
