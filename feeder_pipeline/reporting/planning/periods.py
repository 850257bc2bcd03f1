"""The months, seasons and years of a grid."""

from itertools import groupby
from typing import NamedTuple

from feeder_pipeline.study.grid import Grid

# By their months, since summer is at opposite ends of the year in the two hemispheres.
_SEASONS = ("DJF", "MAM", "JJA", "SON")


class Period(NamedTuple):
    kind: str
    name: str
    span: slice


def periods_of(grid: Grid) -> list[Period]:
    namings = {"month": str, "season": _season, "year": lambda month: month[:4], "study": lambda _: "all"}
    periods = []
    for kind, naming in namings.items():
        for name, months in groupby(grid.months, naming):  # type: ignore[call-overload]
            spans = [grid.months[month] for month in months]
            periods.append(Period(kind, name, slice(spans[0].start, spans[-1].stop)))
    return periods


def _season(month: str) -> str:
    year, number = map(int, month.split("-"))
    return f"{year + number // 12}-{_SEASONS[number % 12 // 3]}"
