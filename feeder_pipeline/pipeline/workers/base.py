"""What threads, processes and a cluster have in common."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Job:
    feeders: int
    samples: int
    """Of each feeder."""
    is_heavy: bool


@dataclass(frozen=True)
class Workers:
    count: int
    submit: Callable[[Callable[[], Any]], Future[Any]]
    """Starts a computation that touches no database and no file."""
