"""Finds the relay files of a study without opening them."""

import os
import re
import stat
from dataclasses import dataclass
from pathlib import Path

# Anything else is tried, so that data in an unknown form is refused aloud instead of being left out.
_DOCUMENT_SUFFIX = re.compile(
    r"\.(pdf|docx?|odt|rtf|md|pptx?|html?|eml|msg|png|jpe?g|gif|bmp|svg|ini|toml|lnk|url|py|ipynb|bat|sh|exe)$"
)
_DOCUMENT_STEMS = frozenset(
    {"readme", "leiame", "leia-me", "leeme", "léeme", "liesmich", "notes", "license", "licence", "thumbs"}
)
_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".bak", ".swp", "~")


@dataclass(frozen=True)
class RelayFile:
    path: Path
    name: str
    """The path inside relays/, with forward slashes."""
    size: int
    modified_ns: int


def find_files(relays: Path) -> tuple[list[RelayFile], list[tuple[str, str]]]:
    """The relay files in any subfolder, and the name and cause of all that was skipped. Both are sorted."""
    found: list[RelayFile] = []
    skipped: list[tuple[str, str]] = []
    folders = [relays] if relays.is_dir() else []
    visited: set[Path] = set()
    while folders:
        folder = folders.pop()
        if folder.resolve() in visited:
            continue
        visited.add(folder.resolve())
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            skipped.append((_name(folder, relays), f"cannot be opened: {error.strerror}"))
            continue
        for path in paths:
            name = _name(path, relays)
            try:
                status = path.stat()
            except OSError as error:
                skipped.append((name, f"cannot be opened: {error.strerror}"))
                continue
            is_folder = stat.S_ISDIR(status.st_mode)
            if cause := cause_to_skip(path.name, is_folder=is_folder):
                skipped.append((name, cause))
            elif is_folder:
                folders.append(path)
            elif stat.S_ISREG(status.st_mode):
                found.append(RelayFile(path, name, status.st_size, status.st_mtime_ns))
            else:
                skipped.append((name, "not a data file"))
    return sorted(found, key=lambda file: file.name), sorted(skipped)


def _name(path: Path, relays: Path) -> str:
    # A name in a legacy code page arrives with surrogates, which no database stores.
    return os.fsencode(path.relative_to(relays).as_posix()).decode("utf-8", "backslashreplace")


def cause_to_skip(name: str, *, is_folder: bool) -> str | None:
    name = name.casefold()
    if name.startswith(("~$", ".~lock")) or name.endswith((".lock", ".lck")):
        return "lock file"
    if name.startswith(".") or name == "__macosx":
        return "hidden"
    if is_folder:
        return None
    if name.endswith(_UNFINISHED):
        return "temporary or backup file"
    is_document = _DOCUMENT_SUFFIX.search(name) or Path(name).stem in _DOCUMENT_STEMS
    if is_document or name == "_success":
        return "not a data file"
    return None
