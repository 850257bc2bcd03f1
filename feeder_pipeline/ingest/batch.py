"""What reading a relay file yields, whatever its layout."""

from dataclasses import dataclass

import pyarrow as pa

SET_ASIDE_SCHEMA = pa.schema([("line", pa.int64()), ("cause", pa.string()), ("text", pa.string())])
LOAD_LEFT_OUT = "Load may be missing: "
"""How a remark starts that belongs at the top of the summary."""


@dataclass(frozen=True)
class Batch:
    """Up to about a million rows of one file. `rows_read + set_aside.num_rows` are all of its data rows."""

    readings: pa.Table
    """`feeder_id` (text, never null), `timestamp` (microseconds, UTC, never null), `line` (int64),
    `bad_status` (uint16, a `channel_bit` for each cell marked invalid), and the channels that the file has
    (float64; null, never NaN or infinite). In any order, and with any duplicates still in.
    Values that were stored on change also have `hold_seconds` (int32): the longest that each stands."""
    rows_read: int
    """Rows of the file. One of them can give many readings, which share its `line`."""
    set_aside: pa.Table
    """Rows that gave no reading, as in `SET_ASIDE_SCHEMA`."""
    remarks: tuple[str, ...] = ()
    """What the user should know about the file, such as columns that were not used."""
    settles: tuple[str, ...] = ()
    """Method settings that the file implies for its feeders, such as "voltage_basis=line_to_neutral"."""
    part: str = ""
    """The sheet or archive member that the lines are counted in."""
