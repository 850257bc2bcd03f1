"""Applies a column of directions to the readings of any layout."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from feeder_pipeline.ingest.layouts.base import Cells
from feeder_pipeline.ingest.layouts.parts import SIGNED
from feeder_pipeline.ingest.meaning.directions import read_directions
from feeder_pipeline.ingest.tables.table import Chunk


def with_directions(cells: Cells, chunk: Chunk, position: int) -> Cells:
    """Export becomes negative, and each direction a part of the power. Rows of no known direction are not used."""
    directions = read_directions(chunk.columns[position])
    directions = directions if cells.rows is None else directions.take(cells.rows)
    is_unused = directions.is_null().to_numpy(zero_copy_only=False)
    is_export = pc.starts_with(directions, "export").fill_null(False).to_numpy(zero_copy_only=False)
    channels, parts = dict(cells.channels), dict(cells.parts)
    for channel in (name for name in SIGNED if name in channels):
        numbers = channels[channel]
        channels[channel] = replace(numbers, values=np.where(is_export, -numbers.values, numbers.values))
        own = pc.binary_join_element_wise(directions, parts[channel], " ") if channel in parts else directions
        parts[channel] = own
    series = cells.feeders if cells.series is None else cells.series
    return replace(
        cells,
        channels=channels,
        parts=parts,
        series=pc.binary_join_element_wise(series, directions.fill_null(""), " "),
        is_unused=is_unused if cells.is_unused is None else is_unused | cells.is_unused,
    )
