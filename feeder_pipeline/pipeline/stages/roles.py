"""What each feeder is, and how its meter counts."""

from collections.abc import Collection, Sequence
from functools import partial

import pyarrow as pa

from feeder_pipeline.methods.detect import Event
from feeder_pipeline.methods.detect.conventions import Convention, convention_of
from feeder_pipeline.pipeline.inputs import Inputs
from feeder_pipeline.pipeline.stage import Output, Task, stage
from feeder_pipeline.pipeline.stages.masking import detected_events, scale_events
from feeder_pipeline.pipeline.stages.power import generation_models
from feeder_pipeline.pipeline.stages.readings import synced_series
from feeder_pipeline.store.generation_tables import FEEDER_ROLES
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.study.series import Traits
from feeder_pipeline.study.topology import Feeder


@stage(FEEDER_ROLES, version=1, group="results", inputs=(synced_series, detected_events, generation_models))
def feeder_roles(given: Inputs[None]) -> Task[None]:
    """Whether each feeder is a load, a load with solar or wind, or a generator, and its sign convention."""
    model = given.read(generation_models)
    plants = sorted(model.plants) if model else []
    return partial(_tabulate, given.feeder, given.traits, scale_events(given), plants, given.grid.size)


def _tabulate(
    feeder: Feeder, traits: Traits, events: Sequence[Event], plants: Collection[str], size: int
) -> Output[None]:
    convention = convention_of(traits, events, size)
    role = "generator" if traits.is_generator else "load"
    if role == "load" and plants and convention is not Convention.LOAD_NEGATIVE_ASKED:
        role = f"load with {' and '.join(plants)}"
    elif role == "load" and convention in (Convention.EXPORT_NEGATIVE, Convention.RESTORED):
        role = "load with generation"
    row = {"role": role, "is_declared": feeder.role is not None, "sign_convention": convention.value}
    return Output(
        None, {FEEDER_ROLES: pa.Table.from_pylist([row])}, {ALL_MONTHS: {role.replace(" ", "_"): 1}}
    )
