"""A model as plain values, and back."""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from feeder_pipeline.arrays import Floats
from feeder_pipeline.methods.generation.split.clock import Clock
from feeder_pipeline.methods.generation.split.model import Basis, GenerationModel, LoadModel, Plant


def to_stored(model: GenerationModel) -> tuple[str, Floats]:
    """JSON, and apart from it the profile, which is by far the largest part."""
    profile = model.load.profile_kw
    fields = asdict(replace(model, load=replace(model.load, profile_kw=np.array(profile.shape))))
    return json.dumps(fields, default=lambda array: array.tolist()), profile.ravel()


def from_stored(parameters: str, profile_kw: Floats) -> GenerationModel:
    fields = json.loads(parameters)
    load = LoadModel(**_with_arrays(fields["load"]))
    return GenerationModel(
        first_day=fields["first_day"],
        clock=fields["clock"] and Clock(*fields["clock"]),
        solar=fields["solar"] and _plant(fields["solar"]),
        wind=fields["wind"] and _plant(fields["wind"]),
        load=replace(load, profile_kw=profile_kw.reshape(fields["load"]["profile_kw"])),
        only_generates=fields["only_generates"],
    )


def _plant(fields: dict[str, Any]) -> Plant:
    return replace(
        Plant(**_with_arrays(fields)), basis=Basis(fields["basis"]), sensors=tuple(fields["sensors"])
    )


def _with_arrays(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(each) if isinstance(each, list) else each for name, each in fields.items()}
