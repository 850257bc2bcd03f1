"""Power, and the solar and wind behind it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Floats
from feeder_pipeline.methods.fill.base import round_significant
from feeder_pipeline.methods.generation.split.fit import can_tell_more, fit_generation
from feeder_pipeline.methods.generation.split.model import GenerationModel, Sensor
from feeder_pipeline.methods.generation.split.net import net_load, net_load_to_learn_from
from feeder_pipeline.methods.generation.split.parts import as_sensor, split, unexplained_export
from feeder_pipeline.methods.generation.split.storage import from_stored, to_stored
from feeder_pipeline.pipeline.inputs import Inputs
from feeder_pipeline.pipeline.stage import Output, Task, Update, count_by_month, stage
from feeder_pipeline.pipeline.stages.clean import clean_series
from feeder_pipeline.store import codec
from feeder_pipeline.store.generation_tables import GENERATION_MODELS
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.series_tables import POWER
from feeder_pipeline.study.series import FlaggedSeries
from feeder_pipeline.study.weather import Weather

Model = GenerationModel | None
_TYPES = {"VARCHAR": pa.string(), "DOUBLE": pa.float64(), "DOUBLE[]": pa.list_(pa.float64())}
_SCHEMA = pa.schema({name: _TYPES[column.type] for name, column in GENERATION_MODELS.columns.items()})


def _load(given: Inputs[None]) -> Model:
    rows = given.stored(GENERATION_MODELS, ["parameters", "profile_kw"])
    if not rows.num_rows or not (parameters := rows["parameters"][0].as_py()):
        return None
    return from_stored(parameters, rows["profile_kw"][0].values.to_numpy())


@stage(GENERATION_MODELS, version=1, group="results", inputs=(clean_series,), update=Update.KEEP, load=_load)
def generation_models(given: Inputs[None]) -> Task[Model]:
    """How much solar and wind each feeder has, how that grows, and the load that it hides."""
    weather, sensors = given.weather, []
    if weather.irradiance_w_m2 is None or weather.wind_speed_m_s is None:
        fleet = {each.feeder_id: each for each in given.neighbours(clean_series, _alone, with_own=True)}
        own = fleet.pop(given.feeder_id, None)
        sensors = [each.sensor for each in fleet.values() if each.sensor]
        if own and not can_tell_more(sensors, own.output.value, weather):
            return partial(replace, own.output)
    return partial(_fit, given.read(clean_series), weather, sensors)


class _Alone(NamedTuple):
    """A feeder's fit without the other feeders, and what it can tell them."""

    feeder_id: str
    output: Output[Model]
    sensor: Sensor | None


def _alone(given: Inputs[None]) -> _Alone:
    clean = given.read(clean_series)
    output = _fit(clean, given.weather, ())
    return _Alone(given.feeder_id, output, _as_sensor(given, clean, output.value))


def _fit(clean: FlaggedSeries, weather: Weather, sensors: Sequence[Sensor]) -> Output[Model]:
    net_kw, grid = net_load_to_learn_from(clean), clean.series.grid
    model = fit_generation(net_kw, grid, weather, sensors, only_generates=clean.series.traits.is_generator)
    row: dict[str, Any] = {"unexplained_export_percent": unexplained_export(net_kw, grid, model)}
    plants = model.plants if model else {}
    for name, plant in plants.items():
        row |= {
            f"{name}_basis": plant.basis.value,
            f"{name}_capacity_kw": float(f"{plant.capacity_kw[-1]:.3g}"),
        }
    if model:
        row["parameters"], row["profile_kw"] = to_stored(model)
    counts = {ALL_MONTHS: {f"with_{name}": 1 for name in plants}}
    return Output(model, {GENERATION_MODELS: pa.Table.from_pylist([row], _SCHEMA)}, counts)


@stage(POWER, version=2, group="results", inputs=(clean_series, generation_models), update=Update.WINDOW)
def power_series(given: Inputs[None]) -> Task[None]:
    """Active, reactive and apparent power, their energies, and the solar, wind and gross load within."""
    model = given.read(generation_models)
    sensors = given.neighbours(generation_models, _sensor, model.sensors) if model and model.sensors else []
    return partial(_power, given.read(clean_series), model, given.weather if model else Weather(), sensors)


def _sensor(given: Inputs[None]) -> Sensor | None:
    return _as_sensor(given, given.read(clean_series), given.read(generation_models))


def _as_sensor(given: Inputs[None], clean: FlaggedSeries, model: Model) -> Sensor | None:
    if model is None:
        return None
    return as_sensor(given.feeder_id, net_load_to_learn_from(clean), given.grid, model, given.weather)


def _power(clean: FlaggedSeries, model: Model, weather: Weather, sensors: Sequence[Sensor]) -> Output[None]:
    rows, grid = codec.power_rows(clean.series), clean.series.grid
    totals = rows.column_names[-3:]
    known = np.array([rows[name].is_valid().to_numpy() for name in totals])
    parts = split(net_load(clean), grid, model, weather, sensors) if model else np.zeros((2, grid.size))
    for name, values in zip(("solar_kw", "wind_kw"), parts, strict=True):
        values = round_significant(np.nan_to_num(values)) if model else values
        rows = rows.append_column(name, codec.numbers(np.where(known[0], values, np.nan)))
    codes = known * np.arange(1, 4, dtype=np.uint8)[:, None]
    return Output(None, {POWER: rows}, count_by_month(grid, codes, ["", *totals]))


def stored_generation(given: Inputs[Any]) -> Floats:
    """Solar and wind together, on the grid."""
    rows = given.stored(POWER, ["timestamp", "solar_kw", "wind_kw"])
    taken, at = codec.locate(rows, given.grid)
    generation = np.zeros(given.grid.size)
    generation[at] = np.nansum(codec.values_of(rows, ["solar_kw", "wind_kw"]), axis=0)[taken]
    return generation
