"""Fillers put estimates into a series' gaps. A new one is a file here and a line in `FILLERS`."""

from feeder_pipeline.methods.fill.bacalhau import fill_nssc
from feeder_pipeline.methods.fill.base import Fill, FillContext, Filler
from feeder_pipeline.methods.fill.naive import fill_last_week, fill_naive

FILLERS: dict[str, Filler] = {
    "naive": fill_naive,
    "last_week": fill_last_week,
    "nssc": fill_nssc,
}

__all__ = ["FILLERS", "Fill", "FillContext", "Filler"]
