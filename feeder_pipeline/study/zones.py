"""Time zone names."""

from functools import cache
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator

from feeder_pipeline.errors import did_you_mean


@cache
def _zones() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def zone_named(name: str) -> str | None:
    return _zones().get(name.strip().casefold())


def _known_zone(name: str) -> str:
    if zone := zone_named(name):
        return zone
    raise ValueError(f'use an IANA name such as "America/Sao_Paulo".{did_you_mean(name, _zones().values())}')


ZoneName = Annotated[str, AfterValidator(_known_zone)]
