"""Tries the settings that a refusal suggests, so that only those that work are offered."""

import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.ingest.batch import Batch
from feeder_pipeline.ingest.tables.missing_setting import ANY_UNIT, TRIED, MissingSetting, toml_text
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.study.channels import CHANNELS, QUANTITY_OF, Quantity
from feeder_pipeline.study.file_settings import FileSettings, settings_for_file

Reader = Callable[[Source], Iterable[Batch]]
Lines = dict[str, Any]
"""The settings of a [[files]] table."""

MAX_TRIALS = 24
TRIED_READINGS, JUDGED_READINGS, SHOWN_VALUES = 1_000_000, 5_000, 3
MIN_SHARE_OF_BEST = 0.8
RISES_OF_A_REGISTER = 48
# Far above any feeder, substation or grid, in the channel's unit.
_LARGEST = {Quantity.VOLTAGE: 1_200, Quantity.CURRENT: 100_000, Quantity.POWER_FACTOR: 1.05}
_LARGEST_POWER = 200e6
_STAND_IN = "A"


@dataclass(frozen=True)
class _Offer:
    lines: Lines
    preview: str
    share_with_values: float


def with_tried_advice(refusal: MissingSetting, source: Source, read: Reader) -> MissingSetting:
    """The same refusal, with the choices that give plausible readings, each with all else that it needs."""
    trials = _Trials(source, read)
    offers = list(trials.offers(refusal, {}))
    best = max((offer.share_with_values for offer in offers), default=0)
    offers = [offer for offer in offers if offer.share_with_values >= MIN_SHARE_OF_BEST * best]
    choices = tuple(_as_toml(offer.lines) for offer in offers)
    previews = tuple(offer.preview for offer in offers)
    if not offers:
        remedy = (
            trials.obstacle or "Export it with a time and a unit for each value, or move it out of relays/."
        )
        advice = f"No setting was found that makes it readable. {remedy}"
    else:
        advice = source.advice(*(choice.replace("\n", " and ") for choice in choices))
        if any(ANY_UNIT in choice for choice in choices):
            advice += f" For {ANY_UNIT}, put the unit of the values, such as A, kW, MW or kWh."
        advice += f"{TRIED}{'; or '.join(previews)}."
    tried = MissingSetting(" ".join(f"{refusal.problem} {advice}".splitlines()))
    tried.problem, tried.choices, tried.previews = refusal.problem, choices, previews
    return tried


class _Trials:
    def __init__(self, source: Source, read: Reader) -> None:
        self._source, self._read, self._left = source, read, MAX_TRIALS
        self.obstacle = ""
        """What refused the file once a question was answered."""

    def offers(self, refusal: MissingSetting, so_far: Lines) -> Iterator[_Offer]:
        for choice in refusal.choices:
            try:
                lines = _merged(so_far, tomllib.loads(choice))
                if lines == so_far or not self._left:
                    continue
                self._left -= 1
                readings = self._first_readings(lines)
            except MissingSetting as further:
                if further.problem != refusal.problem:
                    yield from self.offers(further, lines)
            except UnreadableFile as error:
                self.obstacle = f"With {_as_toml(lines)}, {str(error).partition(': ')[2]}"
            except tomllib.TOMLDecodeError:
                # A heading with a control character cannot be written in study.toml.
                continue
            else:
                yield from self._judged(lines, readings)

    def _first_readings(self, lines: Lines) -> pa.Table:
        given = FileSettings(**tomllib.loads(_as_toml(lines).replace(ANY_UNIT, _STAND_IN)))
        settings = settings_for_file("", [self._source.settings, given], timezone=None)
        first, count = pa.table({}), 0
        for batch in self._read(replace(self._source, settings=settings)):
            first = first if first.num_rows else batch.readings[:JUDGED_READINGS]
            if (count := count + batch.readings.num_rows) > TRIED_READINGS:
                break
        return first

    def _judged(self, lines: Lines, readings: pa.Table) -> Iterator[_Offer]:
        channels = {name: readings[name].to_numpy() for name in CHANNELS if name in readings.column_names}
        channels = {name: values for name, values in channels.items() if not np.isnan(values).all()}
        if not channels:
            return
        channel, values = next(iter(channels.items()))
        has_value = ~np.logical_and.reduce([np.isnan(each) for each in channels.values()])
        rows = readings.filter(~np.isnan(values)).sort_by("line")
        feeders = rows["feeder_id"].cast(pa.string()).to_numpy()
        own = rows.filter(feeders == feeders[0])
        is_open = ANY_UNIT in _as_toml(lines)
        if not is_open and (
            any(_is_too_large(name, each) for name, each in channels.items())
            or (
                lines.get("energy") == "interval"
                and _only_rises(own.sort_by("timestamp")[channel].to_numpy())
            )
        ):
            return
        zone = ZoneInfo(lines.get("timezone") or self._source.settings.timezone or "UTC")
        shown = ", ".join(f"{value:.7g}" for value in own[channel][:SHOWN_VALUES].to_pylist())
        start = own["timestamp"][0].as_py().astimezone(zone)
        preview = (
            f"{feeders[0][:60]!r} from {start:%Y-%m-%d %H:%M}, {'values' if is_open else channel} {shown}"
        )
        yield _Offer(lines, preview, (int(has_value.sum()) + 1) / (len(has_value) + 1))


def _is_too_large(channel: str, values: np.ndarray) -> bool:
    return bool(np.nanmedian(np.abs(values)) > _LARGEST.get(QUANTITY_OF[channel], _LARGEST_POWER))


def _only_rises(values: np.ndarray) -> bool:
    """As a register does that was taken for the energy of each interval."""
    steps = np.diff(values)
    return bool((steps > 0).sum() >= RISES_OF_A_REGISTER and (steps < 0).mean() < 0.01)


def _merged(first: Lines, second: Lines) -> Lines:
    return first | {
        key: first.get(key, {}) | value if isinstance(value, dict) else value for key, value in second.items()
    }


def _as_toml(lines: Lines) -> str:
    return "\n".join(
        f"{key} = {_toml_value(value, bare_keys=key == 'units')}" for key, value in lines.items()
    )


def _toml_value(value: Any, *, bare_keys: bool = False) -> str:
    if isinstance(value, Mapping):
        pairs = (
            f"{key if bare_keys else toml_text(key)} = {_toml_value(each)}" for key, each in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    return toml_text(value)
