"""feeder-pipeline export"""

import sys
from collections.abc import Sequence
from pathlib import Path

from feeder_pipeline.commands.terminal import showing_progress
from feeder_pipeline.errors import StudyError
from feeder_pipeline.pipeline.reader import Reader
from feeder_pipeline.reporting.exports.destination import replacing
from feeder_pipeline.reporting.exports.extract import Extract, suffix_of
from feeder_pipeline.reporting.exports.formats import FORMATS
from feeder_pipeline.study.durations import format_duration, parse_duration


def export_study(
    study: Path,
    output: Path | None,
    form: str,
    *,
    to: Path | None,
    feeders: Sequence[str],
    start: str | None,
    end: str | None,
    step: str | None,
    series: str = "net",
) -> int:
    try:
        length = None if step is None else parse_duration(step)
    except ValueError as error:
        raise StudyError(f"--step {step!r}: {error}.") from None
    reader, chosen = Reader(study, output), FORMATS[form]
    # A table has a column for each series.
    series = "net" if chosen.holds_every_series else series
    target = (to or reader.output / "exports") / (chosen.name + suffix_of(series))
    if target.resolve().is_relative_to((study / "relays").resolve()):
        raise StudyError(f"{target}: the next run would take it for readings. Choose a --to outside relays/.")
    with showing_progress():
        extract = Extract(reader, feeders, start, end, length, series)
        if stale := reader.staleness(extract.feeder_ids):
            print(f"Warning: {stale}", file=sys.stderr)
        with replacing(target, own=chosen.contents) as draft:
            chosen.write(extract, draft)
    print(*_account(extract, target), sep="\n")
    return 1 if extract.left_out else 0


def _account(extract: Extract, target: Path) -> list[str]:
    steps, count = extract.steps, len(extract.feeder_ids) - len(extract.left_out)
    lines = [
        f"Wrote    {target}",
        f"Covers   {count:,} feeder{'s' * (count != 1)}, {len(steps.hours):,} steps "
        f"of {format_duration(steps.length)}, "
        f"{steps.times[0]:%Y-%m-%d %H:%M} to {steps.times[-1]:%Y-%m-%d %H:%M} ({steps.grid.timezone})",
    ]
    if steps.length > steps.grid.step:
        lines.append("Note     Values are means over each step: energy is kept, and peaks are lower.")
    lines += [f"Note     {note}" for note in extract.notes]
    return lines + [f"Left out {name!r}: {why}." for name, why in extract.left_out.items()]
