"""Adds up a power whose parts are in separate rows: import and export, or three phases."""

import numpy as np
import pandas as pd
import pyarrow as pa

from feeder_pipeline.arrays import Floats
from feeder_pipeline.ingest.meaning import words as w
from feeder_pipeline.ingest.meaning.channels import Feed
from feeder_pipeline.ingest.meaning.labels import Label

SIGNED = ("active_power_kw", "reactive_power_kvar")
PART_COLUMN = "part of "
"""Before a channel's name: the column that says which part of it each reading is, or is null."""
# Below this share of common times, a file gives only the direction in which power flowed.
MIN_SHARE_TOGETHER = 0.1


def part_name(label: Label) -> str:
    direction = "export" if label.words & w.EXPORT else "import"
    return direction if label.phase is None else f"{direction} phase {label.phase}"


def has_parts(feed: Feed) -> bool:
    return len(set(map(part_name, feed.parts.values()))) > 1


def as_negative(export: Floats) -> Floats:
    """Export whose sign has been turned. Where the file already wrote it as negative, it is turned back."""
    return -export if (export > 0).sum() > (export < 0).sum() else export


def sum_parts(readings: pa.Table) -> pa.Table:
    """Each sum goes into the row of its first part. The other rows stay, without a value."""
    for column in [name for name in readings.column_names if name.startswith(PART_COLUMN)]:
        channel = column.removeprefix(PART_COLUMN)
        names = {"feeder_id": "feeder", "timestamp": "time", column: "part", channel: "value"}
        rows = readings.select(list(names)).to_pandas().rename(columns=names)
        values = rows["value"].to_numpy(float, copy=True)
        for _, own in rows.dropna(subset="part").groupby("feeder"):
            values[own.index] = np.nan
            places, sums = _sums(own)
            values[places] = sums
        summed = pa.array(values, from_pandas=True)
        readings = readings.set_column(readings.column_names.index(channel), channel, summed).drop_columns(
            column
        )
    return readings


def _sums(rows: pd.DataFrame) -> tuple[pd.Series, Floats]:
    # A time that comes again gives a second sum, so that the rule for overlapping readings decides.
    rows = rows.assign(repeat=rows.groupby(["time", "part"]).cumcount(), place=rows.index)
    places, values = (
        rows.pivot(index=["time", "repeat"], columns="part", values=name) for name in ("place", "value")
    )
    is_there = places.notna()
    values = values.where(is_there, values.groupby(level="time").ffill())
    is_there = is_there.groupby(level="time").cummax()
    takes_turns = (is_there.sum(axis=1) > 1).mean() < MIN_SHARE_TOGETHER
    imports = [part for part in values if part.startswith("import")]
    for part in values:
        if part.startswith("export"):
            values[part] = as_negative(values[part].to_numpy())
        if "phase" in part:
            continue
        # A register counts for nothing before it is fitted and after it is removed.
        is_fitted = is_there[part].cummax() & is_there[part][::-1].cummax()[::-1]
        if takes_turns or imports != [part]:
            values.loc[~(is_there[part] if takes_turns else is_fitted), part] = 0
    return places.min(axis=1).astype(int), np.round(values.to_numpy().sum(axis=1), 9)
