"""Sorts the columns of a table by what they are for, going by the settings, the headings and the first rows."""

import re
from collections import defaultdict
from functools import cached_property
from pathlib import PurePosixPath

import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.ingest.meaning import words as w
from feeder_pipeline.ingest.meaning.channels import Candidates, mapped_to
from feeder_pipeline.ingest.meaning.confirmation import confirmed_labels
from feeder_pipeline.ingest.meaning.directions import holds_directions
from feeder_pipeline.ingest.meaning.filled_down import FilledDown
from feeder_pipeline.ingest.meaning.labels import describe, names_no_load, unit_in
from feeder_pipeline.ingest.meaning.roles import Role, feeder_rank, role_key, role_of, status_subject
from feeder_pipeline.ingest.meaning.status import StatusReader
from feeder_pipeline.ingest.meaning.time_columns import TimeColumns
from feeder_pipeline.ingest.meaning.values import could_be_load, holds_flags
from feeder_pipeline.ingest.tables.names import plain_text, read_names
from feeder_pipeline.ingest.tables.table import Chunk, Table
from feeder_pipeline.study.units import Unit

SAMPLE_ROWS = 200
_MONTH_IN_NAME = re.compile(
    r"(^|[-_ .])(19|20)\d\d[-_.](0[1-9]|1[0-2])([-_.][0-3]\d)?$|(^|[-_ .])20\d\d[01]\d[0-3]\d$"
)


class Columns:
    def __init__(self, table: Table) -> None:
        self.table, self.source = table, table.source
        self.samples = _samples(table)
        """For each column, its cells in the first rows, without the empty ones."""
        self.roles: dict[Role, list[int]] = defaultdict(list)
        meanings = {at: mapped_to(self.source, heading) for at, heading in enumerate(table.headings)}
        for at, meaning in meanings.items():
            if (name := "feeder" if meaning == "feeder_id" else meaning) in set(Role):
                self.roles[Role(str(name))].append(at)
        named = {at: role_of(table.headings[at]) for at, meaning in meanings.items() if meaning is None}
        self.time = TimeColumns(
            table, self.samples, self.roles, [at for at, role in named.items() if not role]
        )
        named = {at: role for at, role in named.items() if at not in self.time.positions}
        self.direction = next((at for at in named if holds_directions(self.samples[at])), None)
        """The column that tells import from export."""
        named = {at: role for at, role in named.items() if at != self.direction}
        for role in set(Role) - {role for role, found in self.roles.items() if found}:
            self.roles[role] = [at for at in named if named[at] is role and not self._is_row_number(at)]
            if role is Role.FEEDER:
                self.roles[role] = sorted(
                    self.roles[role], key=lambda at: feeder_rank(table.headings[at]) or 0
                )[:1]
        taken = {*self.time.positions, self.direction, *(at for found in self.roles.values() for at in found)}
        self.others = [at for at in range(len(table.headings)) if at not in taken]
        self._statuses = [StatusReader(table, at, self.samples[at]) for at in self.roles[Role.STATUS]]
        self.unit_columns: dict[int, int] = {}
        """For a column of values, the one behind it that holds their unit."""
        self._place_units()
        self._fill_down()

    @cached_property
    def labels(self) -> Candidates:
        """What the other columns measure, where their values bear their headings out."""
        units = {at: unit for at, other in self.unit_columns.items() if (unit := self._unit_in(other))}
        return confirmed_labels(self.table, self.others, self.samples, units)

    @property
    def unit_of_rows(self) -> Unit | None:
        return next(filter(None, map(self._unit_in, self.roles[Role.UNIT])), None)

    @property
    def is_alarm_log(self) -> bool:
        """Whether most columns hold flags, among them all whose headings could be taken for readings."""
        flags = [at for at in self.others if holds_flags(self.samples[at])]
        return (
            2 * len(flags) > len(self.others)
            and not self.roles[Role.VALUE]
            and any(describe(self.table.headings[at]) for at in flags)
            and not self.labels
        )

    def _unit_in(self, at: int) -> Unit | None:
        return next(filter(None, map(unit_in, self.samples[at])), None)

    def _place_units(self) -> None:
        """Find the values that a column of units is about, if no heading says "Value"."""
        headings = self.table.headings
        spare = [at for at in self.others if w.words_in(headings[at]) & {"unit", "units", "uom", "einheit"}]
        units = [at for at in (*self.roles[Role.UNIT], *spare) if self._unit_in(at)]
        if not units or self.roles[Role.VALUE]:
            return
        numeric = [at for at in self.others if not self.holds_text(at) and not names_no_load(headings[at])]
        labels = {at: label for at in numeric if (label := describe(headings[at])) and not label.guess}
        labels = {at: label for at, label in labels.items() if could_be_load(self.samples[at])} or labels
        found = list(labels) or [at for at in numeric if could_be_load(self.samples[at])]
        is_bare = all(not (label.unit or label.feeder or label.marks) for label in labels.values())
        if len(units) == len(found) == 1 and is_bare and not mapped_to(self.source, headings[found[0]]):
            self.roles[Role.VALUE], self.roles[Role.UNIT] = found, units
            self.others = [at for at in self.others if at not in (*found, *units)]
        elif labels or len(units) > 1:
            self.unit_columns = {at - 1: at for at in units if at - 1 in numeric}

    def _fill_down(self) -> None:
        """A name that stands in the first row and in few others holds until the next."""
        if self.time.date is None:
            return
        rows = len(self.samples[self.time.date])
        keys = (at for role in (Role.FEEDER, Role.TAG, Role.UNIT) for at in self.roles[role])
        if not (sparse := [at for at in keys if 0 < 3 * len(self.samples[at]) <= rows]):
            return
        first = next(chunk for chunk in self.table.chunks() if len(chunk.lines))
        if sparse := [at for at in sparse if read_names(first.columns[at][:1])[0].as_py()]:
            self.table = FilledDown(self.table, sparse, self.time.date)
            self.table.remarks += [
                f"An empty cell in the column {self.table.headings[at]!r} was taken to repeat the one above."
                for at in sparse
            ]

    def values(self, chunk: Chunk, at: int) -> pa.Array:
        """The cells of a column, each with its unit if the next column gives it."""
        if at not in self.unit_columns:
            return chunk.columns[at]
        cells = chunk.columns[at].cast(pa.string()).fill_null("")
        with_units = pc.binary_join_element_wise(cells, read_names(chunk.columns[self.unit_columns[at]]), " ")
        return pc.if_else(pc.match_substring_regex(cells, r"\d\s*$"), with_units, cells)

    def _is_row_number(self, at: int) -> bool:
        cells = self.samples[at]
        return (
            role_key(self.table.headings[at]) == "id"
            and all(map(str.isdigit, cells))
            and len(set(cells)) == len(cells)
        )

    def holds_text(self, at: int) -> bool:
        return bool(self.samples[at]) and not any(
            re.match(r"[-+(−]?[.,]?\d", cell) for cell in self.samples[at]
        )

    def statuses_of(self, at: int) -> list[StatusReader]:
        """The status columns that speak for a column: by their name, or by standing right behind it."""
        headings, found = self.table.headings, []
        for status in self._statuses:
            subject = status_subject(headings[status.position]) or ""
            if subject in ("", "data", "opc", "value", "reading") or mapped_to(
                self.source, headings[status.position]
            ):
                if len(self._statuses) == 1 or status.position == at + 1:
                    found.append(status)
            elif subject == role_key(headings[at]):
                found.append(status)
        return found

    def names(self, chunk: Chunk, positions: list[int]) -> pa.Array:
        """The cells of these columns, joined by spaces."""
        names = [read_names(chunk.columns[at]) for at in positions] or [pa.repeat("", len(chunk.lines))]
        return (
            names[0] if len(names) == 1 else pc.utf8_trim_whitespace(pc.binary_join_element_wise(*names, " "))
        )

    @property
    def default_feeder(self) -> str:
        """The feeder's name if no cell or heading gives one."""
        source = self.source
        path = "/".join(filter(None, [source.label.removeprefix("relays/"), source.part]))
        if pattern := source.settings.feeder_in_path:
            if not (match := re.search(pattern, path)) or not match["feeder"]:
                raise source.refusal(f"feeder_in_path finds no feeder in {path!r}. Correct it in study.toml.")
            return plain_text(match["feeder"])
        # Exports of one feeder differ in the month at the end of their names.
        name = _MONTH_IN_NAME.sub("", source.name) or PurePosixPath(path).parent.stem or source.name
        return plain_text(source.settings.feeder or name)


def _samples(table: Table) -> list[list[str]]:
    samples: list[list[str]] = [[] for _ in table.headings]
    rows = 0
    for chunk in table.chunks():
        for sample, column in zip(samples, chunk.columns, strict=True):
            cells = column[: SAMPLE_ROWS - rows].cast(pa.string(), safe=False).fill_null("").to_pylist()
            sample += filter(None, map(str.strip, cells))
        if (rows := rows + len(chunk.lines)) >= SAMPLE_ROWS:
            break
    return samples
