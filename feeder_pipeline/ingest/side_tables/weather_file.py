"""Reads weather.csv and temperature.csv."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from feeder_pipeline.arrays import Floats, Ints
from feeder_pipeline.ingest.side_tables.side_table import SideTable
from feeder_pipeline.ingest.times.clock import Instants, RepeatedHours
from feeder_pipeline.ingest.times.stamps import NO_TIME
from feeder_pipeline.study.weather import REACH


class _Measure(NamedTuple):
    word: str
    lowest: float
    highest: float
    remedy: str


_MEASURES = {
    "temperature_c": _Measure(
        "temperature", -90, 60, "Write it in degrees Celsius, or head the column Temp (°F)."
    ),
    # A pyranometer reads a little below zero at night.
    "irradiance_w_m2": _Measure("irradiance", -50, 1800, "Write it in W/m², not as energy."),
    "wind_speed_m_s": _Measure("wind speed", 0, 75, "Write it in m/s, or head the column Wind speed (km/h)."),
}
WEATHER_COLUMNS = tuple(_MEASURES)


def read_weather(table: SideTable, names: Sequence[str] = WEATHER_COLUMNS) -> pd.DataFrame | None:
    """Weather is only a help, so values that cannot be used are counted and left out."""
    micros = _times(table)
    names = [name for name in names if table.has(name)]
    if not names:
        if len(micros):
            table.remarks.append(f"It is not used, because it has none of {', '.join(WEATHER_COLUMNS)}.")
        return None
    frame = pd.DataFrame(
        {
            "timestamp": pd.DatetimeIndex(micros.astype("datetime64[us]"), tz="UTC"),
            **{
                name: _usable(table, name, numbers.values, micros)
                for name, numbers in zip(names, table.numbers(*names), strict=True)
            },
            "substation": table.column("substation").to_pandas(),
        }
    ).dropna(subset=names, how="all")
    if frame.empty:
        return None
    # Of several values for one place and time, the last in the file counts.
    frame = frame.groupby(["timestamp", "substation"], as_index=False).last()[frame.columns]
    _remark_on_spacing(table, frame)
    return frame.assign(substation=frame["substation"].mask(frame["substation"] == ""))


def join_temperatures(temperature: pd.DataFrame | None, weather: pd.DataFrame | None) -> pd.DataFrame | None:
    """Those of temperature.csv, and before and after them those of weather.csv. Mixed, they would zigzag."""
    if weather is None or "temperature_c" not in weather:
        return temperature
    more = weather[["timestamp", "temperature_c", "substation"]].dropna(subset="temperature_c")
    if temperature is not None:
        for place, times in temperature["timestamp"].groupby(temperature["substation"].fillna("")):
            is_covered = more["timestamp"].between(times.min(), times.max())
            more = more[~(is_covered & (more["substation"].fillna("") == place))]
        more = pd.concat([temperature, more]) if len(more) else temperature
    return more.sort_values("timestamp", kind="stable", ignore_index=True) if len(more) else None


def _times(table: SideTable) -> Ints:
    (instants,) = table.instants("timestamp")
    has_time = (instants.before != NO_TIME) & ~instants.is_skipped
    hours = RepeatedHours()
    if instants.is_repeated.any():
        timed = Instants(instants.before[has_time], instants.after[has_time])
        hours.observe(table.column("substation").filter(has_time), timed, table.lines[has_time])
    resolved = hours.resolve()
    micros = np.where(has_time, instants.before, NO_TIME)
    micros[instants.is_repeated] = [resolved.get(line, NO_TIME) for line in table.lines[instants.is_repeated]]
    return micros


def _usable(table: SideTable, name: str, values: Floats, micros: Ints) -> Floats:
    measure = _MEASURES[name]
    if (too_high := values > measure.highest).sum() > len(values) / 10:
        table.refuse(name, too_high, measure.remedy)
    usable = (micros != NO_TIME) & (values >= measure.lowest) & ~too_high
    if not usable.all():
        table.remarks.append(
            f"Rows without a usable time or {measure.word} are left out: {(~usable).sum()}, "
            f"the first on line {table.lines[usable.argmin()]}."
        )
    return np.where(usable, values.clip(min=0) if name == "irradiance_w_m2" else values, np.nan)


def _remark_on_spacing(table: SideTable, frame: pd.DataFrame) -> None:
    for name in ("irradiance_w_m2", "wind_speed_m_s"):
        if name in frame:
            apart = frame.dropna(subset=name).groupby("substation")["timestamp"].diff().median()
            if apart > (longest := 2 * REACH[name]):
                hours = longest.total_seconds() / 3600
                table.remarks.append(f"{name} is not used where its rows are usually over {hours:g} h apart.")
