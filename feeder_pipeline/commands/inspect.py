"""feeder-pipeline inspect"""

from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.errors import StudyError, UnreadableFile
from feeder_pipeline.ingest.batch import Batch
from feeder_pipeline.ingest.files import RelayFile
from feeder_pipeline.ingest.layouts import Layout
from feeder_pipeline.ingest.read import read_file
from feeder_pipeline.ingest.study_folder import load_study
from feeder_pipeline.ingest.tables.missing_setting import MissingSetting, toml_text
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.study.durations import format_duration
from feeder_pipeline.study.file_settings import FileSettings
from feeder_pipeline.study.grid import from_micros
from feeder_pipeline.study.settings import Settings

MAX_LISTED, FIRST_ROWS = 15, 5


class _Tally:
    """What the batches of a file add up to, in bounded memory."""

    def __init__(self) -> None:
        self.feeders: dict[str, None] = {}
        self.causes: Counter[str] = Counter()
        self.steps: Counter[float] = Counter()
        self.remarks: dict[str, None] = {}
        self.rows = self.readings = 0
        self.edges: list[int] = []
        self.first: pa.Table | None = None

    def add(self, batch: Batch) -> None:
        rows = batch.readings
        self.rows, self.readings = self.rows + batch.rows_read, self.readings + rows.num_rows
        self.causes.update(batch.set_aside["cause"].to_pylist())
        self.remarks |= dict.fromkeys(batch.remarks)
        if rows.num_rows:
            self.feeders |= dict.fromkeys(rows["feeder_id"].unique().to_pylist())
            micros = rows["timestamp"].cast(pa.int64()).to_numpy()
            self.edges = [min([int(micros.min()), *self.edges]), max([int(micros.max()), *self.edges])]
            own = np.unique(micros[pc.equal(rows["feeder_id"], rows["feeder_id"][0]).to_numpy()])
            self.steps.update(np.round(np.diff(own[:5000]) / 1e6).tolist())
            self.first = self.first or rows[:FIRST_ROWS]


def inspect_file(path: Path, study: Path | None) -> int:
    if not path.is_file():
        raise StudyError(f"{path}: there is no such file. Name one relay export.")
    relays = next((folder for folder in path.absolute().parents if folder.name == "relays"), None)
    study = study or (relays and relays.parent)
    settings = load_study(study).settings if study else Settings()
    name = path.absolute().relative_to(relays).as_posix() if relays else path.name
    opening = ["[[files]]", f"pattern = {Source(path, f'relays/{name}', FileSettings()).pattern}"]
    layouts: list[Layout] = []
    tally, refusal = _Tally(), None
    try:
        for batch in read_file(RelayFile(path, name, 0, 0), settings, watch=layouts.append):
            tally.add(batch)
    except UnreadableFile as error:
        refusal = error
    for layout in layouts[:MAX_LISTED]:
        print(*_understanding(layout), "", sep="\n")
    if refusal:
        print(f"Cannot be read yet: {refusal}")
        if isinstance(refusal, MissingSetting):
            first, *others = refusal.choices
            lines = [*opening, first, *(f"# or: {other}" for other in others)]
            print("\nCheck these lines, and paste them at the end of study.toml:\n", *lines, sep="\n")
        return 1
    print(*_account(tally, settings.timezone), sep="\n")
    if unused := list(dict.fromkeys(name for layout in layouts for name in layout.unused)):
        lines = [f'{toml_text(name)} = "ignore"' for name in unused[:MAX_LISTED]]
        print('\nTo use the rest, paste this at the end of study.toml, with a channel for "ignore":\n')
        print(*opening, "[files.columns]", *lines, sep="\n")
    return 0


def _understanding(layout: Layout) -> Iterator[str]:
    table, headings = layout.table, layout.table.headings
    header = f", with the header on line {table.header_line}" if table.header_line else ""
    yield f"{'Layout':<11}{f'{table.source.part}: ' if table.source.part else ''}{layout.description}{header}"
    time = " and ".join(repr(headings[at]) for at in layout.columns.time.positions)
    ends = ", moved from the end of each interval to its start" if layout.marks_end else ""
    yield f"{'Time':<11}{time}{ends}; local times are in {table.source.settings.timezone or 'UTC'}"
    for number, feed in enumerate(layout.feeds[:MAX_LISTED]):
        units = (layout.converters[at].unit for at in feed.parts)
        parts = (
            f"{layout.names[at]!r}{f' in {unit.name}' if unit else ''}"
            for at, unit in zip(feed.parts, units, strict=True)
        )
        yield f"{'' if number else 'Channels':<11}{feed.channel:<20} from {' and '.join(parts)}"
    if len(layout.feeds) > MAX_LISTED:
        yield f"{'':<11}and {len(layout.feeds) - MAX_LISTED:,} more"


def _account(tally: _Tally, timezone: str) -> Iterator[str]:
    more = f" and {len(tally.feeders) - MAX_LISTED:,} more" if len(tally.feeders) > MAX_LISTED else ""
    yield f"{'Feeders':<11}{', '.join(map(repr, list(tally.feeders)[:MAX_LISTED])) or 'none'}{more}"
    aside = "".join(f"; {count:,} set aside ({cause})" for cause, count in tally.causes.most_common())
    yield f"{'Rows':<11}{tally.rows:,} read, giving {tally.readings:,} readings{aside}"
    if tally.edges:
        first, last = (
            f"{from_micros(edge).astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M}" for edge in tally.edges
        )
        usual = (
            f", mostly every {format_duration(timedelta(seconds=step))}"
            for step, _ in tally.steps.most_common(1)
        )
        yield f"{'Period':<11}{first} to {last} ({timezone}){''.join(usual)}"
    yield from (f"{'Note':<11}{remark}" for remark in tally.remarks)
    if tally.first:
        rows = tally.first.to_pandas().drop(columns=["line", "bad_status", "hold_seconds"], errors="ignore")
        rows["timestamp"] = rows["timestamp"].dt.tz_convert(timezone)
        yield "\n" + rows.to_string(index=False, na_rep="", float_format="{:.7g}".format)
