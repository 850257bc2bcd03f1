"""Words the refusals of many files so that one table of settings mends all that fail alike."""

import glob
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from feeder_pipeline.ingest.tables.missing_setting import TRIED, toml_text
from feeder_pipeline.study.file_settings import FileSettings

MAX_NAMED = 3
_PATTERN = re.compile(r'(?<=\[\[files\]\] table with pattern = )"(?:[^"\\]|\\.)*"')


def grouped_refusals(problems: Mapping[str, str], files: Collection[str]) -> list[str]:
    """A line for each kind of refusal. `problems` are by file, and `files` are all that a pattern could catch."""
    alike: dict[tuple[bool, str], list[str]] = defaultdict(list)
    for name, problem in problems.items():
        if pattern := _PATTERN.search(problem):
            alike[True, problem[pattern.end() :].partition(TRIED)[0]].append(name)
        else:
            alike[False, re.sub(r"^, line \d+", "", problem.removeprefix(f"relays/{name}"))].append(name)
    lines = []
    for (has_pattern, _), names in alike.items():
        groups = _patterns(names, set(files) - set(names)) if has_pattern else [("", names)]
        lines += [_line(problems[group[0]], wider, group) for wider, group in groups]
    return lines


def _patterns(names: Sequence[str], others: Collection[str]) -> Iterator[tuple[str, Sequence[str]]]:
    """Patterns that together fit these files, and none of the others: a setting could spoil those."""
    if len(names) == 1:
        yield "", names
        return
    start = _shared_start(names)
    end = _shared_start([name[len(start) :][::-1] for name in names])[::-1]
    # The wider pattern also fits next year's file.
    for before, after in ((start.rstrip("0123456789-"), end.lstrip("0123456789-")), (start, end)):
        table = FileSettings(pattern=f"{glob.escape(before)}*{glob.escape(after)}")
        if not any(map(table.matches, others)):
            yield table.pattern, names
            return
    branches = defaultdict(list)
    for name in names:
        branches[name[: len(start) + 1]].append(name)
    for branch in branches.values():
        yield from _patterns(branch, others)


def _shared_start(names: Sequence[str]) -> str:
    first, last = min(names), max(names)
    return first[: next((at for at, letter in enumerate(first) if letter != last[at]), len(first))]


def _line(problem: str, pattern: str, names: Sequence[str]) -> str:
    if len(names) == 1:
        return problem
    more = f" and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
    widened = _PATTERN.sub(lambda _: toml_text(pattern), problem, count=1)
    return f"{len(names):,} files fail alike ({', '.join(names[:MAX_NAMED])}{more}). {widened}"
