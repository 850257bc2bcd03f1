"""Errors that a user can put right. Each message is one line: file, place and remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class StudyError(Exception):
    """A mistake in a study's settings or side tables, or anything else that keeps a run from starting."""


class UnreadableFile(StudyError):
    """A relay file that has to be set aside whole."""


class SourceError(StudyError):
    """A database that readings come from cannot be fetched. The message holds no password."""


class StoreError(StudyError):
    """The database cannot be opened or written."""


class ClusterError(StudyError):
    """The Dask cluster cannot do the work, which is no feeder's fault."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a leading space; empty if none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
