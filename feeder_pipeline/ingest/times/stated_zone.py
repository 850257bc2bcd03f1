"""The offset or time zone that a heading states, as in "Time (UTC+10)"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from feeder_pipeline.ingest.tables.missing_setting import missing_setting
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.times.clock import to_instants
from feeder_pipeline.ingest.times.intervals import HOUR_MICROS
from feeder_pipeline.ingest.times.spellings import NO_TIME, own_abbreviations
from feeder_pipeline.ingest.times.stamps import Stamps
from feeder_pipeline.study.zones import zone_named

_OFFSET = re.compile(
    r"(?i)(?:(?:utc|gmt)[ _]?|[(\[])(?P<sign>[+−–-]) ?(?P<hours>1[0-4]|0?\d)"
    r"(?::?(?P<minutes>[0-5]\d)|[.,](?P<fraction>\d\d?))?(?!\d| ?(?:min|s\b))"
)
_ABBREVIATIONS = {
    name: zone
    for zone, names in {
        "Europe/Berlin": "cet cest mez mesz",
        "Europe/Lisbon": "wet west",
        "Europe/Helsinki": "eet eest",
        "America/New_York": "est edt ept",
        "America/Chicago": "cdt cpt",
        "America/Denver": "mst mdt mpt",
        "America/Los_Angeles": "pst pdt ppt",
        "Australia/Sydney": "aest aedt",
        "Australia/Adelaide": "acst acdt",
        "Australia/Perth": "awst",
        "Pacific/Auckland": "nzst nzdt",
        "Africa/Johannesburg": "sast",
        "Asia/Tokyo": "jst",
    }.items()
    for name in names.split()
}
_GERMAN = {"mez": "cet", "mesz": "cest"}
_OF_SEVERAL_ZONES = ("cst", "bst", "ist", "ast")


@dataclass(frozen=True)
class StatedZone:
    offset: int | None = None
    """Microseconds ahead of UTC, all year."""
    zone: str | None = None
    """Whose clocks the stamps follow. Beside an offset: whose clocks the heading may loosely mean."""


def written_offset(heading: str) -> int | None:
    """The microseconds of "UTC+10" or "(-03:00)"."""
    if not (match := _OFFSET.search(heading[:200])):
        return None
    hours = float(f"{match['hours']}.{match['fraction'] or 0}") + int(match["minutes"] or 0) / 60
    return round(hours * HOUR_MICROS) * (1 if match["sign"] == "+" else -1)


def stated_zone(source: Source, heading: str) -> StatedZone:
    if not source.settings.zone_in_heading:
        return StatedZone()
    own_zone = source.settings.timezone or "UTC"
    own = own_abbreviations(own_zone)
    for name in re.findall(r"[A-Za-z]+(?:/[A-Za-z_-]+)+", heading[:200]):
        if zone := zone_named(name):
            return StatedZone(zone=zone)
    if (offset := written_offset(heading)) is not None:
        may_be_loose = offset and len(own) > 1 and offset / 1e6 in own.values()
        return StatedZone(offset, own_zone if may_be_loose else None)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]))
    # "Time West" names no zone.
    keys = [word.casefold() for word in words if word.isupper() or word.casefold() not in ("west", "wet")]
    if "gmt" in keys and "bst" in keys:
        return StatedZone(zone="Europe/London")
    if "utc" in keys or "gmt" in keys:
        return StatedZone(offset=0)
    names = [_GERMAN.get(key, key) for key in keys if key in (*own, *_ABBREVIATIONS, *_OF_SEVERAL_ZONES)]
    if not names:
        return StatedZone()
    zone = own_zone if names[0] in own else next(filter(None, map(_ABBREVIATIONS.get, names)), None)
    if zone is None:
        problem = f"several zones are called as in {heading[:80]!r}. Give the file's own time zone."
        raise missing_setting(source, problem, 'timezone = "America/Chicago"', "zone_in_heading = false")
    offsets = own_abbreviations(zone)
    if len(set(names)) > 1 or names[0] not in offsets:
        return StatedZone(zone=zone)
    return StatedZone(round(offsets[names[0]] * 1e6), zone if len(offsets) > 1 else None)


def changes_clocks(stamps: Iterable[Stamps], zone: str) -> bool:
    """Whether the stamps leave out the hour that the zone's clocks skip, or repeat the one that they repeat."""
    # Of each such hour: the stamps in the second hour before it, in it, and in the second hour after it.
    skipped, repeated = np.zeros((2, 3), np.int64)
    for some in stamps:
        wall = some.micros[some.is_local & (some.micros != NO_TIME)]
        distinct, counts = np.unique(wall, return_counts=True)
        for place, hours in enumerate((2, 0, -2)):
            instants = to_instants(Stamps(distinct + hours * HOUR_MICROS, np.ones(len(distinct), bool)), zone)
            skipped[place] += counts[instants.is_skipped].sum()
            repeated[place] += counts[instants.is_repeated].sum()
    spans_a_skip = skipped[::2].min() > 0
    return bool(
        (spans_a_skip and 2 * skipped[1] < skipped[::2].min()) or repeated[1] > 1.5 * repeated[::2].max() > 0
    )
