"""Turns relay exports of distribution feeders into complete, explained time series.

The names in `__all__` are the public interface. All else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from feeder_pipeline.api.cleaning import Cleaned, clean
    from feeder_pipeline.api.plotting import plot_feeder
    from feeder_pipeline.api.results import Results, open_results
    from feeder_pipeline.errors import StudyError

__version__ = "0.2.0"
__all__ = ["Cleaned", "Results", "StudyError", "clean", "open_results", "plot_feeder"]

# Imported on first use, so that the command line starts without pandas.
_HOMES = {
    "Cleaned": "api.cleaning",
    "clean": "api.cleaning",
    "Results": "api.results",
    "open_results": "api.results",
    "plot_feeder": "api.plotting",
    "StudyError": "errors",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
