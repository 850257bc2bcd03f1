"""Lets a command watch work that happens deep inside a Dagster run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, int, int], None]

_watcher: ContextVar[Watcher | None] = ContextVar("progress_watcher", default=None)


def report_progress(asset: str, done: int, total: int) -> None:
    if watcher := _watcher.get():
        watcher(asset, done, total)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
