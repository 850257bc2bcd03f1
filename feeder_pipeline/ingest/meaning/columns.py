"""Sorts the columns of a table by what they are for, going by the settings, the headings and the first rows."""

import re
from collections import defaultdict
from pathlib import PurePosixPath

import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.ingest.meaning.channels import mapped_to
from feeder_pipeline.ingest.meaning.directions import holds_directions
from feeder_pipeline.ingest.meaning.roles import Role, feeder_rank, role_key, role_of, status_subject
from feeder_pipeline.ingest.meaning.status import StatusReader
from feeder_pipeline.ingest.meaning.time_columns import TimeColumns
from feeder_pipeline.ingest.tables.names import plain_text, read_names
from feeder_pipeline.ingest.tables.table import Chunk, Table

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
