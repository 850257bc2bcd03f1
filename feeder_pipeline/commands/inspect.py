"""feeder-pipeline inspect"""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.errors import StudyError, UnreadableFile
from feeder_pipeline.ingest.batch import Batch
from feeder_pipeline.ingest.databases.extracts import ExtractFolder
from feeder_pipeline.ingest.databases.reading import read_extract
from feeder_pipeline.ingest.files import RelayFile
from feeder_pipeline.ingest.layouts import Layout
from feeder_pipeline.ingest.read import read_file
from feeder_pipeline.ingest.study_folder import load_settings, load_study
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
        return _inspect_source(str(path), study or Path())
    relays = next((folder for folder in path.absolute().parents if folder.name == "relays"), None)
    study = study or (relays and relays.parent)
    settings = load_study(study).settings if study else Settings()
    name = path.absolute().relative_to(relays).as_posix() if relays else path.name
    opening = ["[[files]]", f"pattern = {Source(path, f'relays/{name}', FileSettings()).pattern}"]
    read = partial(read_file, RelayFile(path, name, 0, 0), settings)
    return _show(read, settings, opening, place="at the end of study.toml")


def _inspect_source(name: str, study: Path) -> int:
    settings = load_settings(study)
    sources = {source.name: source for source in settings.sources}
    if name not in sources:
        others = f", or with --study one of the sources {', '.join(sources)}" if sources else ""
        raise StudyError(f"{name}: there is no such file. Name one relay export{others}.")
    # SQLAlchemy is slow to import.
    from feeder_pipeline.ingest.databases.fetch import fetch_sample

    with TemporaryDirectory() as scratch:
        folder = ExtractFolder(Path(scratch), sources[name])
        fetch_sample(folder, study)
        [extract] = folder.extracts()
        print(f"{'Source':<11}{name}: a sample of its oldest rows")
        read = partial(read_extract, extract, settings)
        return _show(read, settings, [], place=f"at the end of the [[sources]] table {name!r}")


def _show(read: Callable[..., Iterator[Batch]], settings: Settings, opening: list[str], *, place: str) -> int:
    """`opening` are the lines that start a table of settings, and `place` is where to paste it."""
    layouts: list[Layout] = []
    tally, refusal = _Tally(), None
    try:
        for batch in read(watch=layouts.append):
            tally.add(batch)
    except UnreadableFile as error:
        refusal = error
    for layout in layouts[:MAX_LISTED]:
        print(*_understanding(layout), "", sep="\n")
    if refusal:
        print(f"Cannot be read yet: {refusal}")
        if isinstance(refusal, MissingSetting) and refusal.choices:
            lines = [*opening, *_choices(refusal)]
            print(f"\nCheck these lines, and paste them {place}:\n", *lines, sep="\n")
        return 1
    print(*_account(tally, settings.timezone), sep="\n")
    if unused := list(dict.fromkeys(name for layout in layouts for name in layout.unused)):
        lines = [f'{toml_text(name)} = "ignore"' for name in unused[:MAX_LISTED]]
        print(f'\nTo use the rest, paste this {place}, with a channel for "ignore":\n')
        print(*opening, "[files.columns]" if opening else "[sources.columns]", *lines, sep="\n")
    return 0


def _choices(refusal: MissingSetting) -> Iterator[str]:
    for number, (choice, preview) in enumerate(zip_longest(refusal.choices, refusal.previews)):
        yield "# or: " + choice.replace("\n", "\n#     ") if number else choice
        if preview:
            yield f"#     gives {preview}"


def _understanding(layout: Layout) -> Iterator[str]:
    table, headings = layout.table, layout.table.headings
    header = f", with the header on line {table.header_line}" if table.header_line else ""
    yield f"{'Layout':<11}{f'{table.source.part}: ' if table.source.part else ''}{layout.description}{header}"
    time = " and ".join(repr(headings[at]) for at in layout.columns.time.positions)
    ends = ", moved from the end of each interval to its start" if layout.marks_end else ""
    yield f"{'Time':<11}{time}{ends}; local times are in {layout.columns.time.timezone or 'UTC'}"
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
