"""How to read files, where a file does not show it."""

import re
from collections.abc import Iterable
from datetime import timedelta
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator

from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.durations import Duration
from feeder_pipeline.study.section import Section
from feeder_pipeline.study.units import UNITS
from feeder_pipeline.study.zones import ZoneName

DateOrder = Literal["day_first", "month_first", "year_first"]
DecimalMark = Literal[".", ","]


def _capturing(*groups: str) -> AfterValidator:
    def check(pattern: str) -> str:
        try:
            found = set(re.compile(pattern).groupindex)
        except re.error as error:
            raise ValueError(f"this is no regular expression ({error})") from None
        if not found or found - set(groups):
            raise ValueError(f"capture with {' or '.join(f'(?P<{name}>...)' for name in groups)}")
        return pattern

    return AfterValidator(check)


class FileSettings(Section):
    """A [[files]] table."""

    pattern: str = "*"
    """The files that the other lines apply to: a path inside relays/, or a side table's name."""
    date_order: DateOrder | None = None
    """How to read 01/02/2024."""
    decimal: DecimalMark | None = None
    """How to read 1,234 and 1.234."""
    encoding: str | None = None
    """The code page of a file without a byte-order mark. By default UTF-8, or else Windows-1252."""
    timezone: ZoneName | None = None
    """The zone of stamps without an offset, if it is not the study's."""
    zone_in_heading: bool = True
    """Whether an offset or zone in the time's heading, as in "Time (UTC+10)", wins over `timezone`."""

    headings: tuple[str, ...] | None = None
    """The names of the columns, for a file without a header."""
    columns: dict[str, str] = Field(default_factory=dict)
    """What a heading or tag means: a channel, with a feeder in front if needed; or "timestamp", "date", "time",
    "feeder", "tag", "phase", "unit", "value", "status" or "ignore"."""
    tags: tuple[Annotated[str, _capturing("feeder", "channel")], ...] = ()
    """Regular expressions that capture `feeder` and `channel` in tags and headings. The first that fits counts."""
    channel: str | None = None
    """What the values are, where neither heading nor tag says."""
    feeder: str | None = None
    """The feeder, where the table names none. By default the name of the sheet or file."""
    feeder_in_path: Annotated[str, _capturing("feeder")] | None = None
    """A regular expression that captures `feeder` in the file's path, followed by /SHEET if there is one."""
    units: dict[Quantity, str] = Field(default_factory=dict)
    """By quantity, as in { voltage = "V", active_power = "kWh" }. It wins over the headings."""
    ct_ratio: Annotated[float, Field(gt=0)] = 1
    """What current and power are multiplied by."""
    vt_ratio: Annotated[float, Field(gt=0)] = 1
    """What voltage and power are multiplied by."""
    stamps: Literal["start", "end"] | None = None
    """Which end of its interval a stamp marks. By default the start, unless the heading says otherwise."""
    interval: Duration | None = None
    """The length of those intervals. By default each feeder's spacing at the time."""
    energy: Literal["interval", "cumulative"] | None = None
    """Whether kWh and the like are the energy of each interval, or the count of a register."""
    stored_on_change: bool = False
    """Whether a value stands until the next one. Each sample is then the mean over its step."""
    max_hold: Annotated[Duration, Field(gt=timedelta(0), le=timedelta(days=366))] = timedelta(days=1)
    """How long such a value can stand before the rest counts as a gap."""
    no_value: tuple[float, ...] = ()
    """Numbers that mean a bad reading, besides -9999 and its kin."""
    good_status: tuple[str | int, ...] | None = None
    """The entries of a status column that mark a valid reading. All others then mark a bad one."""
    power_factor_sign: Literal["export", "leading", "lagging"] | None = None
    """What a negative power factor means. "lagging" turns the sign round, so that it means leading."""

    @field_validator("units")
    @classmethod
    def _units_fit(cls, units: dict[Quantity, str]) -> dict[Quantity, str]:
        for quantity, name in units.items():
            if name.casefold() not in UNITS or UNITS[name.casefold()].quantity is not quantity:
                names = dict.fromkeys(unit.name for unit in UNITS.values() if unit.quantity is quantity)
                raise ValueError(f"for {quantity}, choose from {', '.join(names)}")
        return units

    @field_validator("interval")
    @classmethod
    def _interval_is_positive(cls, interval: timedelta | None) -> timedelta | None:
        if interval == timedelta(0):
            raise ValueError('use a length such as "15min"')
        return interval

    @field_validator("encoding")
    @classmethod
    def _encoding_is_known(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except LookupError:
            raise ValueError('use the name of a code page, such as "cp1250" or "shift_jis"') from None
        return name

    def matches(self, name: str) -> bool:
        """Whether the pattern fits a file's path or its bare name, in any letter case."""
        pattern = self.pattern.replace("\\", "/").casefold().removeprefix("./")
        path = name.casefold()
        return any(fnmatchcase(form, pattern) for form in (path, path.rpartition("/")[2], f"relays/{path}"))


def settings_for_file(name: str, tables: Iterable[FileSettings], *, timezone: str | None) -> FileSettings:
    """All the tables that match a file, merged. A later table wins."""
    merged: dict[str, Any] = {"timezone": timezone}
    for table in tables:
        if table.matches(name):
            for key in table.model_fields_set - {"pattern"}:
                value = getattr(table, key)
                merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
    return FileSettings(**merged)
