"""Where a table comes from."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.study.file_settings import FileSettings


@dataclass(frozen=True)
class Source:
    """A file, how messages call it, and the settings that apply to it."""

    path: Path
    label: str
    settings: FileSettings
    part: str = ""
    """The sheet, or the file inside an archive."""

    @property
    def name(self) -> str:
        """What a feeder is called if nothing in the table names it."""
        return self.path.stem

    def refusal(self, problem: str, *, line: int | None = None) -> UnreadableFile:
        place = self.label if line is None else f"{self.label}, line {line}"
        return UnreadableFile(" ".join(f"{place}: {problem}".splitlines()))

    def advice(self, *choices: str) -> str:
        """Says where to put one of these lines of settings."""
        return (
            f"In study.toml, add a [[files]] table with pattern = {self.pattern} and {' or '.join(choices)}."
        )

    @property
    def pattern(self) -> str:
        """The TOML text of a pattern that fits this file alone."""
        return json.dumps(
            re.sub(r"[\[*?]", r"[\g<0>]", self.label.removeprefix("relays/")), ensure_ascii=False
        )
