"""The files that every report carries."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

from feeder_pipeline import __version__

STATIC, TEMPLATES = Path(__file__).with_name("static"), Path(__file__).with_name("templates")


def files() -> dict[str, Path]:
    """By name in the report. Importing plotly would take longer than copying its script."""
    plotly = Path(str(metadata.distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
    return {f"static/{path.name}": path for path in [*sorted(STATIC.iterdir()), plotly]}


@cache
def edition() -> str:
    """Changes with the release, the templates and the scripts."""
    sources = b"".join(path.read_bytes() for path in sorted([*STATIC.iterdir(), *TEMPLATES.iterdir()]))
    return f"{__version__} {hashlib.blake2b(sources, digest_size=8).hexdigest()}"
