"""The steps of an export, each a run of the study's samples."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from feeder_pipeline.arrays import Floats, Ints, Mask
from feeder_pipeline.errors import StudyError
from feeder_pipeline.study.durations import format_duration
from feeder_pipeline.study.grid import DAY, Grid


@dataclass(frozen=True)
class Steps:
    """Whole days follow the local calendar. Shorter steps are equal, and count from the first local midnight."""

    grid: Grid
    length: timedelta

    def __post_init__(self) -> None:
        own = format_duration(self.grid.step)
        if self.length < self.grid.step:
            raise StudyError(
                f"--step {format_duration(self.length)} is finer than the study's {own}, and would invent detail. "
                "Leave it out, or set step in study.toml and run again."
            )
        if self.length % self.grid.step or (DAY % self.length and self.length % DAY):
            raise StudyError(
                f"--step {format_duration(self.length)} does not fit. "
                f"Use a multiple of {own} that divides a day, or whole days."
            )

    @cached_property
    def _numbers(self) -> Ints:
        """The step of each sample, and of one more sample at either end."""
        wider = replace(self.grid, start=self.grid.start - self.grid.step, size=self.grid.size + 2)
        if self.length >= DAY:
            return (wider.day - wider.day[1]) // (self.length // DAY)
        return (np.arange(-1, self.grid.size + 1) + wider.slot[1]) // (self.length // self.grid.step)

    @cached_property
    def firsts(self) -> Ints:
        return np.flatnonzero(np.diff(self._numbers[1:-1], prepend=-1))

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.firsts, append=self.grid.size) * (self.grid.step / timedelta(hours=1))

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        return self.grid.times[self.firsts]

    @cached_property
    def stamps(self) -> pa.Array:
        """Local times with their offset from UTC."""
        return pa.array([time.isoformat(" ") for time in self.times.to_pydatetime()], pa.string())

    def only_whole(self) -> "Steps":
        """Without a first or last step that the period covers only in part."""
        numbers = self._numbers
        whole = np.flatnonzero((numbers[1:-1] != numbers[0]) & (numbers[1:-1] != numbers[-1]))
        if not len(whole):
            raise StudyError(
                f"The period holds no whole step of {format_duration(self.length)}. Widen it, or shorten --step."
            )
        steps = Steps(self.grid.cut(slice(int(whole[0]), int(whole[-1]) + 1)), self.length)
        # Counting again from a later midnight could shift the steps, across a clock change.
        vars(steps)["_numbers"] = numbers[whole[0] : whole[-1] + 3]
        return steps

    def total(self, samples: Floats) -> Floats:
        return np.add.reduceat(samples, self.firsts)

    def mean(self, samples: Floats, counted: Mask | None = None) -> Floats:
        """Zero for a step in which no sample counts."""
        weights = np.ones(len(samples)) if counted is None else counted.astype(float)
        return self.total(samples * weights) / np.maximum(self.total(weights), 1)
