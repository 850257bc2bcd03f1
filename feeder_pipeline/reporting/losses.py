"""What leads the summary, because the figures below it may rest on a part of the readings."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from feeder_pipeline.ingest.batch import LOAD_LEFT_OUT
from feeder_pipeline.store.readings import FileRecord

NOTABLE_SHARE = 0.05


def file_losses(files: Iterable[FileRecord]) -> Iterator[tuple[str, str]]:
    """Each file that lost many rows or a column of load, with what it lost."""
    for file in files:
        notable = NOTABLE_SHARE * file.rows_in_file
        if file.rows_set_aside > notable:
            yield (
                file.file,
                f"{_share(file.rows_set_aside, file)} were set aside; see the table set_aside_rows",
            )
        if file.rows_in_conflict > notable:
            lost = f"{_share(file.rows_in_conflict, file)} lost to other values for the same feeder and time"
            yield file.file, f"{lost}. If these are different feeders, set feeder or feeder_in_path"
        yield from ((file.file, remark) for remark in file.remarks if remark.startswith(LOAD_LEFT_OUT))


def _share(rows: int, file: FileRecord) -> str:
    return f"{rows:,} of {file.rows_in_file:,} rows ({rows / file.rows_in_file:.0%})"


def lookalike_names(feeders: Iterable[str]) -> list[str]:
    """A line for each set of names that differ only in case, spacing or marks at their end."""
    alike = defaultdict(list)
    for name in sorted(feeders):
        alike[re.sub(r"[\s_\u200b\ufeff]+|[\W_]+$", "", name.casefold())].append(name)
    return [
        f"{' and '.join(map(repr, names))} count as different feeders, each with its own peak. "
        "If they are one, spell it one way in the files."
        for key, names in alike.items()
        if key and len(names) > 1
    ]
