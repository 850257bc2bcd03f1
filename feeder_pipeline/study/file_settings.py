"""How to read files, where a file does not settle it itself."""

from typing import Literal

from feeder_pipeline.study.section import Section


class FileSettings(Section):
    """A [[files]] table."""

    pattern: str = "*"
    """The files that the other lines apply to: a path inside relays/, or a side table's name."""
    date_order: Literal["day_first", "month_first"] | None = None
    """How to read 01/02/2024."""
