"""Whether two feeders could exchange load, by what feeders.csv says of them."""

from enum import IntEnum
from math import acos, cos, radians, sin

from feeder_pipeline.study.topology import Feeder

EARTH_RADIUS_KM = 6371.0
# Feeders of one town are near. No medium-voltage tie is as long as the second distance.
NEAR_KM, APART_KM = 10.0, 50.0


class Nearness(IntEnum):
    """The nearest first."""

    TIED = 0
    NEAR = 1
    UNKNOWN = 2
    APART = 3


def nearness(one: Feeder, other: Feeder) -> Nearness:
    """A feeder that lists its ties exchanges load with no other."""
    if other.feeder_id in (*one.ties, one.replaces) or one.feeder_id in (*other.ties, other.replaces):
        return Nearness.TIED
    distance = _distance_km(one, other)
    if one.ties or other.ties or (distance is not None and distance > APART_KM):
        return Nearness.APART
    same_substation = one.substation is not None and one.substation == other.substation
    return (
        Nearness.NEAR
        if same_substation or (distance is not None and distance <= NEAR_KM)
        else Nearness.UNKNOWN
    )


def _distance_km(one: Feeder, other: Feeder) -> float | None:
    if one.latitude is None or one.longitude is None or other.latitude is None or other.longitude is None:
        return None
    first, second, apart = map(radians, (one.latitude, other.latitude, one.longitude - other.longitude))
    return EARTH_RADIUS_KM * acos(min(sin(first) * sin(second) + cos(first) * cos(second) * cos(apart), 1))
