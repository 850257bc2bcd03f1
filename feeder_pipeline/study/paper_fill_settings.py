"""The settings of the fillers of Peppanen et al. and of Grigoras et al."""

from datetime import timedelta
from typing import Literal

from pydantic import Field

from feeder_pipeline.study.durations import Duration
from feeder_pipeline.study.section import Section


class HistoricalAverageSettings(Section):
    days: int = Field(default=8, ge=1)
    """How far to look on either side for days of the same weekday. It doubles until there is a reading."""
    time_of_day: Duration = timedelta(hours=1)
    """How far a reading's time of day may lie from that of the missing one."""


class BestPracticeSettings(Section):
    interpolate_below: Duration = timedelta(hours=2)
    """Shorter gaps get a straight line."""
    days: int = Field(default=3, ge=1)
    """How many earlier days are averaged for the other gaps."""


class OwaSettings(Section):
    alpha: float | None = Field(default=None, ge=0, le=2)
    """How fast the line gives way to the historical average, per 15 minutes. Trained if not given."""
    train_on: Literal["meter", "fleet"] = "meter"
    """With "fleet", the feeder's alpha is averaged with those of its neighbours."""
    training_periods: int = Field(default=20, ge=1)
    """How many periods of each of the 29 lengths are hidden in training. The paper takes 100."""


class KnnSettings(Section):
    k: int | None = Field(default=None, ge=1)
    """How many similar days give the estimate. Chosen on training days if not given."""
    max_k: int = Field(default=10, ge=1)
    """The largest k that training tries."""
    training_days: int = Field(default=41, ge=2)
    """How many complete days training tests each k on."""
    average: Literal["mean", "median"] = "mean"
    """How the similar days are combined."""


class FuzzyProfileSettings(Section):
    groups: int = Field(default=3, ge=1, le=24)
    """How many typical profiles to cut the dendrogram into."""
    min_group_share: float = Field(default=0.05, ge=0, le=0.5)
    """A branch with a smaller share of the days, or with one day, is atypical and gives no profile."""
    support_deviations: float = Field(default=1.1, ge=1)
    """How many standard deviations a trapezoid's feet lie from the mean. The paper has 1.1 to 1.28."""
