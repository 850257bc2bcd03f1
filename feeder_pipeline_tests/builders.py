"""Small series and studies for tests."""

from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from feeder_pipeline.in_memory import load_fleet
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.series import FeederSeries, Traits
from feeder_pipeline.study.topology import Feeder

NAN = np.nan
HOUR = timedelta(hours=1)
FIVE_MINUTES = timedelta(minutes=5)
REPOSITORY = Path(__file__).parents[1]
SHARED = REPOSITORY.parent / "shared"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the real measurements are not beside the checkout"
)


def make_series(
    step=HOUR, start="2024-01-01", timezone="UTC", holidays=None, feeder=None, traits=None, **channels
):
    """A series from lists of values by channel. The default start is a Monday."""
    values = np.array(list(channels.values()), float)
    first = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(timezone))
    grid = Grid(first, step, values.shape[1], timezone, holidays)
    return FeederSeries(feeder or Feeder("F1"), grid, tuple(channels), values, traits or Traits())


@cache
def real_fleet(name):
    """The synchronised feeders of one of the real studies."""
    return load_fleet(SHARED / "studies" / name)
