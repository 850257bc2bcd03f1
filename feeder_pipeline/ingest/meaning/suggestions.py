"""Lines of settings that might make sense of columns that were not understood. `advice.py` tries them."""

import re
from collections.abc import Iterator

from feeder_pipeline.ingest.meaning import words as w
from feeder_pipeline.ingest.meaning.columns import Columns
from feeder_pipeline.ingest.meaning.labels import load_unit_in, names_no_load
from feeder_pipeline.ingest.meaning.roles import Role
from feeder_pipeline.ingest.meaning.values import could_be_load
from feeder_pipeline.ingest.tables.missing_setting import ANY_UNIT, mapping_line, toml_text

MAX_SUGGESTED = 3
_LINES_AS_FEEDERS = r"tags = ['(?P<feeder>.*L\d+)[ _.](?P<channel>.+)']"


def possible_loads(columns: Columns) -> list[int]:
    """The columns whose heading and values leave it possible that they hold a load."""
    headings = columns.table.headings
    return [
        at
        for at in columns.others
        if headings[at] and not names_no_load(headings[at]) and could_be_load(columns.samples[at])
    ]


def channel_lines(columns: Columns) -> Iterator[str]:
    """A unit is named only if the file names it. Otherwise the user has to put it in."""
    headings, loads = columns.table.headings, possible_loads(columns)
    if with_unit := {headings[at]: unit for at in loads if (unit := load_unit_in(headings[at]))}:
        if len(with_unit) > 1 and all(re.search(r"L\d+[ _.]", heading) for heading in with_unit):
            yield _LINES_AS_FEEDERS
            return
        for heading, unit in list(with_unit.items())[:MAX_SUGGESTED]:
            # An export alone would be read as a load, with the wrong sign.
            if not w.words_in(heading) & w.EXPORT:
                yield mapping_line(heading, unit.name)
        return
    stated = columns.unit_of_rows
    unit_name = stated.name if stated else ANY_UNIT
    if len(loads) == 1:
        yield mapping_line(headings[loads[0]], unit_name)
    elif loads:
        rest = [headings[at] for at in columns.others if at not in loads and not columns.holds_text(at)]
        ignored = ", ".join(f'{toml_text(heading)} = "ignore"' for heading in dict.fromkeys(rest) if heading)
        yield f"channel = {toml_text(unit_name)}" + (f"\ncolumns = {{ {ignored} }}" if ignored else "")


def headings_line(columns: Columns) -> str:
    """For a table without a header."""
    loads = possible_loads(columns)

    def heading(at: int) -> str:
        if at in columns.time.positions:
            return Role.TIMESTAMP if at == columns.time.date else Role.TIME
        if at in loads:
            return ANY_UNIT if len(loads) == 1 else f"Feeder {loads.index(at) + 1} ({ANY_UNIT})"
        return Role.TAG if columns.holds_text(at) else f"column {at + 1}"

    return f"headings = [{', '.join(toml_text(heading(at)) for at in range(len(columns.table.headings)))}]"
