"""Putting an export in place whole, or not at all."""

import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from feeder_pipeline.errors import StoreError


@contextmanager
def replacing(target: Path, *, own: Collection[str] = ()) -> Iterator[Path]:
    """A path at which to make a file or folder. In a folder, what is not named in `own` is the user's, and stays."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".draft-", dir=target.parent, ignore_cleanup_errors=True) as scratch:
            draft = Path(scratch) / target.name
            yield draft
            if draft.is_dir() and target.is_dir():
                _swap_folders(draft, target.resolve(), own)
            else:
                draft.replace(target)
    except OSError as error:
        raise StoreError(
            f"{target}: cannot be written ({error.strerror or error}). "
            "Close it in other programs, check free space and permissions, or choose another --to."
        ) from error


def _swap_folders(draft: Path, target: Path, own: Collection[str]) -> None:
    # Not among the scratch files: if this is cut short, the user's files must survive in it.
    aside = Path(mkdtemp(prefix=f"{target.name}-earlier-", dir=target.parent))
    earlier = aside / target.name
    try:
        target.rename(earlier)
        try:
            draft.rename(target)
        except OSError:
            earlier.rename(target)
            raise
    except OSError:
        aside.rmdir()
        raise
    for path in list(earlier.iterdir()):
        if path.name not in own:
            path.rename(target / path.name)
    shutil.rmtree(aside, ignore_errors=True)
