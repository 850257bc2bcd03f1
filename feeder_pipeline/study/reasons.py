"""Why a value is not an untouched reading. Kinds of event share this vocabulary."""

from enum import IntEnum


class Reason(IntEnum):
    """The numbers are stored: append only."""

    ACCEPTED = 0
    MISSING = 1
    NOT_COMMISSIONED = 2
    BAD_STATUS = 3
    TRANSFER = 4
    PHYSICAL_LIMIT = 5
    SPIKE = 6
    FROZEN = 7
    DROPOUT = 8
    RULE = 9
    LEVEL_SHIFT = 10
    METER_ERROR = 11
    OVERRIDE = 12
    INTERPOLATED = 13
    OUTAGE = 14
    RETIRED = 15
    UNCHECKED = 16
    LOST_SIGN = 17

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


OUT_OF_SERVICE = (Reason.NOT_COMMISSIONED, Reason.RETIRED)

_MEANINGS = {
    Reason.ACCEPTED: "An untouched reading",
    Reason.MISSING: "No reading lay within half a step",
    Reason.NOT_COMMISSIONED: "The feeder was not yet in service",
    Reason.BAD_STATUS: "The export marked the reading as invalid",
    Reason.TRANSFER: "Load was moved to or from another feeder",
    Reason.PHYSICAL_LIMIT: "Outside the voltage band, the ampacity or the range of a power factor",
    Reason.SPIKE: "A brief departure from the readings around it",
    Reason.FROZEN: "A repeat of earlier readings",
    Reason.DROPOUT: "The readings fell to zero or nearly",
    Reason.RULE: "At odds with the rules mined from the feeder's history",
    Reason.LEVEL_SHIFT: "The load changed level for good",
    Reason.METER_ERROR: "A wrong gain, offset, ratio, polarity or wiring",
    Reason.OVERRIDE: "A line of overrides.csv",
    Reason.INTERPOLATED: "A straight line that the historian drew across a gap",
    Reason.OUTAGE: "Part of the load was off supply or unmetered",
    Reason.RETIRED: "The feeder was no longer in service",
    Reason.UNCHECKED: "A detector failed, so the readings were kept without its verdict",
    Reason.LOST_SIGN: "The reading gave the size of the flow, and its direction was worked out",
}
