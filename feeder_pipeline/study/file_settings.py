"""How to read files, where a file does not settle it itself."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any, Literal

from pydantic import field_validator

from feeder_pipeline.study.section import Section
from feeder_pipeline.study.zones import ZoneName

DateOrder = Literal["day_first", "month_first", "year_first"]
DecimalMark = Literal[".", ","]


class FileSettings(Section):
    """A [[files]] table."""

    pattern: str = "*"
    """The files that the other lines apply to: a path inside relays/, or a side table's name."""
    date_order: DateOrder | None = None
    """How to read 01/02/2024."""
    decimal: DecimalMark | None = None
    """How to read 1,234 and 1.234."""
    encoding: str | None = None
    """The code page of a file without a byte-order mark. By default UTF-8, or else Windows-1252."""
    timezone: ZoneName | None = None
    """The zone of stamps without an offset, if it is not the study's."""

    @field_validator("encoding")
    @classmethod
    def _encoding_is_known(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except LookupError:
            raise ValueError('use the name of a code page, such as "cp1250" or "shift_jis"') from None
        return name

    def matches(self, name: str) -> bool:
        """Whether the pattern fits a file's path or its bare name, in any letter case."""
        pattern = self.pattern.replace("\\", "/").casefold().removeprefix("./")
        path = name.casefold()
        return any(fnmatchcase(form, pattern) for form in (path, path.rpartition("/")[2], f"relays/{path}"))


def settings_for_file(name: str, tables: Iterable[FileSettings], *, timezone: str) -> FileSettings:
    """All the tables that match a file, merged. A later table wins."""
    merged: dict[str, Any] = {"timezone": timezone}
    for table in tables:
        if table.matches(name):
            merged |= table.model_dump(exclude={"pattern"}, exclude_none=True)
    return FileSettings(**merged)
