"""Where a table comes from."""

import json
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from gzip import BadGzipFile
from io import BufferedIOBase
from pathlib import Path
from typing import IO
from zipfile import BadZipFile

from feeder_pipeline.errors import UnreadableFile
from feeder_pipeline.study.file_settings import FileSettings

Stream = IO[bytes] | BufferedIOBase
_SUFFIXES = re.compile(r"(?i)(?<=.)(\.[a-z][a-z0-9]{0,6})?(\.gz)?$")


def stem_of(file_name: str) -> str:
    return _SUFFIXES.sub("", file_name, count=1)


@dataclass(frozen=True)
class Source:
    """A file, how messages call it, and the settings that apply to it."""

    path: Path
    label: str
    settings: FileSettings
    part: str = ""
    """The sheet, or the file inside an archive."""
    part_name: str = ""
    unpack: Callable[[], Stream] | None = None
    """Opens the bytes, where they are not the file's own."""

    @property
    def name(self) -> str:
        """What a feeder is called if nothing in the table names it."""
        return self.part_name or stem_of(os.fsencode(self.path.name).decode("utf-8", "backslashreplace"))

    @property
    def place(self) -> str:
        return f"{self.label}, {self.part}" if self.part else self.label

    def inside(self, part: str, *, name: str, unpack: Callable[[], Stream]) -> "Source":
        return replace(self, part=f"{self.part}/{part}" if self.part else part, part_name=name, unpack=unpack)

    @contextmanager
    def open(self) -> Iterator[Stream]:
        try:
            with self.unpack() if self.unpack else self.path.open("rb") as stream:
                yield stream
        except (BadGzipFile, BadZipFile, EOFError, zlib.error) as error:
            raise self.damaged(error) from None

    def damaged(self, cause: object) -> UnreadableFile:
        detail = "".join(filter(str.isprintable, str(cause)[:200])) or "it ends early"
        return self.refusal(f"the file is damaged ({detail}). Export or copy it again.")

    def refusal(self, problem: str, *, line: int | None = None) -> UnreadableFile:
        place = self.place if line is None else f"{self.place}, line {line}"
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
