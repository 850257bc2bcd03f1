"""Lists all that a user's program may rely on, one fact a line.

At a release, add its list, with that release first on PYTHONPATH: python interface.py > VERSION.txt
"""

import inspect
import os
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, get_args, get_origin
from unittest.mock import patch

import typer.main
from pydantic import BaseModel

import feeder_pipeline
from feeder_pipeline.cli import ExportFormat, app
from feeder_pipeline.definitions import defs
from feeder_pipeline.methods.fill import FILLERS
from feeder_pipeline.store.database import Database
from feeder_pipeline.study.settings import Settings

# What the examples in docs/ import, besides the package's `__all__`.
DOCUMENTED = {
    "evaluation.simulator": ["simulate_fleet", "simulate_truth"],
    "in_memory": ["load_fleet"],
    "methods.fill": ["FILLERS", "FillContext"],
    "methods.forecast.check": ["check_meter"],
    "methods.forecast.hourly": ["HourlyLoad"],
    "reporting.plots": ["plot_dendrogram", "plot_typical_profiles"],
    "study.forecast_settings": ["ForecastSettings"],
}
# Users get these from a function, and never call the class.
RETURNED = ("feeder_pipeline.Results",)


def python_names() -> Iterator[str]:
    modules = {f"feeder_pipeline.{module}": names for module, names in DOCUMENTED.items()}
    for module, names in ({"feeder_pipeline": feeder_pipeline.__all__} | modules).items():
        for name in names:
            path, thing = f"{module}.{name}", getattr(import_module(module), name)
            yield f"import {path}"
            if inspect.isfunction(thing):
                yield from _arguments(path, thing)
            elif inspect.isclass(thing) and not issubclass(thing, BaseModel | Exception):
                yield from _members(path, thing)
    yield from (f"filler {name}" for name in FILLERS)


def _members(path: str, kind: type) -> Iterator[str]:
    if path not in RETURNED:
        yield from _arguments(path, kind)
    for name in sorted({*vars(kind), *inspect.get_annotations(kind)}):
        if not name.startswith("_"):
            yield f"member {path} {name}"
            member = getattr(kind, name, None)
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield from _arguments(f"{path}.{name}", member)


def _arguments(path: str, function) -> Iterator[str]:
    for at, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        yield f"argument {path} {name}"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"position {path} {name} {at}"
        if each.default is each.empty:
            yield f"required {path} {name}"
        elif isinstance(each.default, str | int | float | None):
            yield f"default {path} {name} {each.default!r}"


def command_line() -> Iterator[str]:
    root = typer.main.get_command(app)
    for name, command in {"feeder-pipeline": root, **root.commands}.items():
        yield f"command {name}"
        positional = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            spellings = [f"#{positional.index(each) + 1}"] if each in positional else each.opts
            yield from (f"flag {name} {spelling}" for spelling in spellings)
            if each.required:
                yield f"required {name} {spellings[0]}"
            elif each.default is not None:
                yield f"default {name} {spellings[0]} {each.default}"
    yield from (f"choice export --format {form}" for form in ExportFormat)


def settings(model: type[BaseModel] = Settings, table: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield f"setting {table}{name}"
        for kind in _types_in(field.annotation):
            if get_origin(kind) is Literal:
                yield from (f"choice {table}{name} {value}" for value in get_args(kind))
            elif inspect.isclass(kind) and not get_args(kind) and issubclass(kind, BaseModel):
                yield from settings(kind, f"{table}{name}.")


def _types_in(annotation: object) -> Iterator[object]:
    yield annotation
    for inner in get_args(annotation):
        yield from _types_in(inner)


def dagster_names(study: Path) -> Iterator[str]:
    with patch.dict(os.environ, FEEDER_PIPELINE_STUDY=str(study)):
        repository = defs().get_repository_def()
    graph = repository.asset_graph
    yield from (f"asset {key.to_user_string()}" for key in graph.get_all_asset_keys())
    yield from (f"check {key.to_user_string()}" for key in graph.asset_check_keys)
    yield from (f"job {name}" for name in repository.job_names if not name.startswith("__"))
    yield from (f"schedule {each.name}" for each in repository.schedule_defs)
    yield from (f"sensor {each.name}" for each in repository.sensor_defs)


def tables(path: Path) -> Iterator[str]:
    database = Database(path)
    columns = database.execute(
        """SELECT table_name, column_index, column_name, if(data_type LIKE 'ENUM%', 'ENUM', data_type)
           FROM duckdb_columns() WHERE schema_name = 'main' AND NOT internal"""
    )
    yield from (f"column {table} {at:02} {name} {kind}" for table, at, name, kind in columns)
    yield from (f"reason {name}" for (name,) in database.execute("SELECT reason FROM reasons"))


def interface() -> set[str]:
    with TemporaryDirectory() as name:
        study = Path(name)
        (study / "relays").mkdir()
        stored = tables(study / "feeders.duckdb")
        return {*python_names(), *command_line(), *settings(), *dagster_names(study), *stored}


if __name__ == "__main__":
    print(*sorted(interface()), sep="\n")
