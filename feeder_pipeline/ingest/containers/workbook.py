"""Turns the sheets of a workbook into CSV, with a line for each row.

The library runs in a process of its own, because a damaged workbook can make it abort or never end.
"""

import json
import re
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from feeder_pipeline.ingest.containers.archives import copy_to, scratch_folder
from feeder_pipeline.ingest.tables.limits import MAX_WORKBOOK_MEMORY_BYTES, workbook_seconds
from feeder_pipeline.ingest.tables.source import Source, Stream

_KINDS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "meta-inf/manifest.xml": "ods"}
_DEFAULT_NAME = re.compile(
    r"(?i)((work)?sheet|plan(ilha)?|folha|hoja|tabelle|blatt|feuille?|foglio|data|dados|datos|daten|export)?"
    r"[ _]*(?(1)\d*( \(\d+\))?)"
)


def zipped_workbook_kind(source: Source, names: Collection[str]) -> str | None:
    """The usual suffix of a zip file with these members, or None for a plain archive."""
    folded = {name.casefold().replace("\\", "/") for name in names}
    kind = next((kind for name, kind in _KINDS.items() if name in folded), None)
    if not kind and "[content_types].xml" in folded:
        raise source.refusal("this is a damaged workbook or another document. Export it again, or remove it.")
    return kind


@contextmanager
def sheets_as_csv(source: Source, kind: str, unpacked_bytes: int) -> Iterator[list[Source]]:
    with scratch_folder() as folder:
        # The library goes by the suffix.
        book = folder / f"book.{kind}"
        copy_to(book, source)
        names = _convert(source, book, seconds=workbook_seconds(unpacked_bytes))
        yield [
            source.inside(
                name,
                name=source.name if _DEFAULT_NAME.fullmatch(name) else name.strip(),
                unpack=partial(_open_sheet, folder, index),
            )
            for index, name in enumerate(names)
        ]


def _open_sheet(folder: Path, index: int) -> Stream:
    return (folder / f"{index}.csv").open("rb")


def _convert(source: Source, book: Path, *, seconds: float) -> list[str]:
    command = [sys.executable, "-m", f"{__package__}.sheet_writer", str(book), source.settings.decimal or "."]
    try:
        # Started beside the package, so that this copy of it is found and no script of the user's is.
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=seconds,
            cwd=Path(__file__).parents[3],
        )
    except subprocess.TimeoutExpired:
        raise source.damaged(f"it was not read within {seconds:.0f} s") from None
    if done.returncode:
        raise source.refusal(
            f"the workbook is damaged, or needs over {MAX_WORKBOOK_MEMORY_BYTES >> 30} GB of memory. "
            "Save its sheets as CSV."
        )
    outcome = json.loads(done.stdout)
    if "damage" in outcome:
        raise source.damaged(outcome["damage"])
    if "problem" in outcome:
        raise source.refusal(outcome["problem"])
    return outcome["sheets"]
