"""Writing files so that a reader finds the old one or the new one, and never half of either."""

from contextlib import suppress
from pathlib import Path

from feeder_pipeline.errors import StoreError


def write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise StoreError(
            f"{path}: cannot be written ({error.strerror}). Check free space and permissions."
        ) from error
