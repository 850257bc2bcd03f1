"""The tables that hold series, from the raw readings to power.

The stages between `synced_series` and `clean_series` change few samples, so they store only the rows
that differ from `synced_series`, and their views lay those over it.
"""

from feeder_pipeline.store.table import Column, Grain, Table, count, moment, number, text
from feeder_pipeline.study.channels import CHANNELS, QUANTITY_OF, channel_bit
from feeder_pipeline.study.reasons import Reason

REASON_BITS = 5
# The count that a month of raw_relays has only if several readings share an instant.
MERGED_COUNT = "merged_instants"

CHANNEL_COLUMNS = {
    channel: number(
        quantity.label.capitalize()
        + (
            f" of phase {'ABC'[quantity.channels.index(channel)]}"
            if len(quantity.channels) == 3
            else ", total"
        )
        + (f", in {quantity.unit}" if quantity.unit else "")
    )
    for channel, quantity in QUANTITY_OF.items()
}
_SAMPLE = {"timestamp": moment("The instant on the study's grid")}
_SHOWN = _SAMPLE | CHANNEL_COLUMNS
_STORED = _SHOWN | {"reasons": Column("BIGINT", f"A reason for each channel, {REASON_BITS} bits each")}
_BAD_STATUS = {"bad_status": Column("USMALLINT", "A bit for each channel that the export marked as invalid")}
_RAW = {"timestamp": moment("The instant of the reading")} | CHANNEL_COLUMNS | _BAD_STATUS


def _in_months(asset: str, condition: str = "true") -> str:
    """A join that keeps the `rows` in the months that an asset has written."""
    return f"""
        SEMI JOIN (FROM internal.partitions WHERE asset = '{asset}' AND {condition}) written
        ON rows.feeder_no = written.feeder_no AND timestamp >= written.start AND timestamp < written.stop
    """


def _overlay(name: str) -> str:
    listed = ", ".join(["feeder_no", *_SHOWN])
    return f"""
        SELECT rows.* FROM (
            SELECT {listed} FROM internal.synced_series ANTI JOIN internal.{name} USING (feeder_no, timestamp)
            UNION ALL SELECT {listed} FROM internal.{name}
        ) rows {_in_months(name)}
    """


def _raw_view() -> str:
    """Readings that agree are merged here, but only in the months whose counts say that there are some."""
    listed, merges = ", ".join(["feeder_no", *_RAW]), f"contains(counts, '{MERGED_COUNT}')"
    valued = " + ".join(f"{channel_bit(channel)} * (count({channel}) > 0)::INTEGER" for channel in CHANNELS)
    return f"""
        SELECT {listed} FROM internal.readings rows {_in_months("raw_relays", f"NOT {merges}")}
        UNION ALL SELECT {listed} FROM internal.raw_relays
        UNION ALL SELECT feeder_no, timestamp, {", ".join(f"max({channel})" for channel in CHANNELS)},
            (bit_or(bad_status) & ~({valued}))::USMALLINT
        FROM internal.readings rows {_in_months("raw_relays", merges)}
        ANTI JOIN internal.raw_relays USING (feeder_no, timestamp) GROUP BY feeder_no, timestamp
    """


def _changes_to_synced(name: str, description: str) -> Table:
    return Table(name, description, Grain.SAMPLES, _STORED, _overlay(name), _SHOWN)


READINGS = Table(
    "readings",
    "Every reading of every file, duplicates included, with where it stands.",
    Grain.FEEDER,
    {
        "file_no": Column("INTEGER", "Joins to relay_files"),
        "part": text("The sheet or archive member, if the file has any"),
        "line": count("The line or row in the file or part"),
        "hold_seconds": Column("INTEGER", "If it was stored on change, the longest that it stands"),
    }
    | _RAW,
)
RAW_RELAYS = Table(
    "raw_relays",
    "The readings as exported, one row for each feeder and instant.",
    Grain.SAMPLES,
    _RAW,
    _raw_view(),
)
SYNCED = Table("synced_series", "The readings on the study's grid.", Grain.SAMPLES, _STORED, shown=_SHOWN)
MASKED = _changes_to_synced("outlier_masked_series", "The series without its rejected readings.")
PHASE_RATIO_FILL = _changes_to_synced("phase_ratio_fill", "Short gaps and lost phases filled.")
NSSC_FILL = _changes_to_synced("nssc_fill", "The complete series by the method of Bacalhau and Fardin.")
CLEAN = Table(
    "clean_series",
    "The best estimate of the load in the network's normal configuration.",
    Grain.SAMPLES,
    _STORED,
    shown=_SHOWN,
)
EDITS = Table(
    "edits",
    "Each value of clean_series that is not an untouched reading.",
    Grain.SAMPLES,
    _SAMPLE
    | {
        "channel": text("The column of clean_series"),
        "measured": number("The reading that was replaced, if there was one"),
        "value": number("The value in clean_series"),
        "low": number("The lower edge of the 90% band"),
        "high": number("The upper edge of the 90% band"),
        "reason": text("Why; see the table reasons"),
        "method": text("What gave the value"),
    },
)

_POWERS = {
    "active_power_kw": number("Three-phase active power; negative is export"),
    "reactive_power_kvar": number("Three-phase reactive power; negative is leading"),
    "apparent_power_kva": number("Three-phase apparent power"),
}
ENERGIES = {
    "active_energy_kwh": "active_power_kw",
    "reactive_energy_kvarh": "reactive_power_kvar",
    "apparent_energy_kvah": "apparent_power_kva",
}
_AT_NOMINAL = {
    "at_nominal_voltage": Column("BOOLEAN", "Whether nominal voltage stands in for a measured one")
}
_GENERATION = {
    "solar_kw": number("The estimated solar generation behind the meter; zero if none was found"),
    "wind_kw": number("The same for wind"),
}
POWER = Table(
    "power_series",
    "Power and energy from clean_series.",
    Grain.SAMPLES,
    _SAMPLE | _POWERS | _AT_NOMINAL | {"hours": number("The length of the step")} | _GENERATION,
    f"SELECT *, {', '.join(f'{power} * hours AS {name}' for name, power in ENERGIES.items())}, "
    "active_power_kw + solar_kw + wind_kw AS gross_load_kw FROM internal.power_series",
    _SAMPLE
    | _POWERS
    | {name: number(f"{power} times the step") for name, power in ENERGIES.items()}
    | _AT_NOMINAL
    | _GENERATION
    | {"gross_load_kw": number("Active power plus solar and wind: the load if the generation tripped")},
)

_MASKED_BY_CHANNEL = " UNION ALL ".join(
    f"""SELECT feeder_no, timestamp, '{channel}' AS channel, synced.{channel} AS measured,
               (masked.reasons >> {position * REASON_BITS}) & {2**REASON_BITS - 1} AS code
        FROM internal.outlier_masked_series masked JOIN internal.synced_series synced USING (feeder_no, timestamp)
        WHERE masked.{channel} IS NULL AND synced.{channel} IS NOT NULL"""
    for position, channel in enumerate(CHANNELS)
)
_REASON_ROWS = ", ".join(
    f"({reason.value}, '{reason.label}', $${reason.meaning}$$)" for reason in Reason if reason
)

# Views without stored rows of their own.
LOOKUP_VIEWS = {
    "reasons": f"FROM (VALUES {_REASON_ROWS}) AS reasons (code, reason, meaning)",
    "masked_readings": f"""
        SELECT feeder_id, timestamp, channel, measured, reason
        FROM ({_MASKED_BY_CHANNEL}) JOIN internal.feeders USING (feeder_no) JOIN main.reasons USING (code)
    """,
}
