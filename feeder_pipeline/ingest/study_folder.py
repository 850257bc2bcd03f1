"""Loads a study's settings and side tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from feeder_pipeline.errors import StudyError, UnreadableFile
from feeder_pipeline.ingest.side_tables.feeders_file import OPTIONAL_COLUMNS, read_feeders
from feeder_pipeline.ingest.side_tables.overrides_file import read_overrides
from feeder_pipeline.ingest.side_tables.settings_file import read_settings
from feeder_pipeline.ingest.side_tables.side_table import SideTable, to_datetime
from feeder_pipeline.ingest.tables.source import Source
from feeder_pipeline.ingest.times.clock import Instants, RepeatedHours
from feeder_pipeline.ingest.times.stamps import NO_TIME
from feeder_pipeline.study.file_settings import settings_for_file
from feeder_pipeline.study.settings import Settings
from feeder_pipeline.study.study import Study
from feeder_pipeline.study.topology import Transfer

TEMPERATURE_RANGE_C = (-90, 60)
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".csv.gz")
_STUDY_FILES = ("study.toml", "feeders.csv", "transfers.csv", "temperature.csv", "overrides.csv")


def load_settings(folder: Path) -> Settings:
    """The contents of study.toml, or the defaults if there is none."""
    if not folder.is_dir():
        raise StudyError(
            f'{folder}: there is no such folder. Start a study with: feeder-pipeline init "{folder}", '
            f'or try a simulated one: feeder-pipeline simulate "{folder}"'
        )
    with _as_study_errors():
        path = _find(folder, "study.toml")
        return read_settings(path) if path else Settings()


def load_study(folder: Path) -> Study:
    settings = load_settings(folder)
    if not (folder / "relays").is_dir():
        raise StudyError(
            f"{folder}: there is no relays/ folder. Put the export files in one, "
            f'or start a study with: feeder-pipeline init "{folder}"'
        )
    tables: dict[str, SideTable] = {}

    def read(name: str, required: Sequence[str], optional: Sequence[str]) -> SideTable | None:
        if path := _find(folder, name):
            own = settings_for_file(path.name, settings.files, timezone=settings.timezone)
            source = Source(path, path.name, own)
            tables[name] = SideTable(source, required=required, optional=optional)
        return tables.get(name)

    with _as_study_errors():
        table = read("feeders.csv", ["feeder_id"], OPTIONAL_COLUMNS)
        feeders = read_feeders(table) if table else {}
        table = read("transfers.csv", ["from_feeder", "to_feeder", "start", "end"], [])
        transfers = _transfers(table) if table else ()
        table = read("temperature.csv", ["timestamp", "temperature_c"], ["substation"])
        temperature = _temperature(table) if table else None
        table = read(
            "overrides.csv", ["feeder_id", "start", "end", "action"], ["channel", "factor", "note", "offset"]
        )
        overrides = read_overrides(table) if table else ()
        remarks = [f"{table.label}: {remark}" for table in tables.values() for remark in table.remarks]
        return Study(
            folder, settings, feeders, transfers, temperature, (*remarks, *_misnamed(folder)), overrides
        )


@contextmanager
def _as_study_errors() -> Iterator[None]:
    """A relay file can be set aside, but without its own files the study cannot start."""
    try:
        yield
    except UnreadableFile as error:
        raise StudyError(str(error)) from None
    except OSError as error:
        remedy = "Close it in other programs, and check its permissions."
        raise StudyError(f"{error.filename}: cannot be read ({error.strerror}). {remedy}") from None


def _find(folder: Path, name: str) -> Path | None:
    """A file in any letter case, so that a study means the same on every system; a table in any container."""
    forms = [name.replace(".csv", suffix) for suffix in TABLE_SUFFIXES]
    paths = sorted(path for path in folder.iterdir() if path.name.casefold() in forms)
    if len(paths) > 1:
        raise StudyError(
            f"{paths[0].name} and {paths[1].name} stand for the same file. Remove or rename one."
        )
    return paths[0] if paths else None


def _misnamed(folder: Path) -> Iterator[str]:
    for name in _STUDY_FILES:
        if not _find(folder, name):
            stem = name.partition(".")[0].removesuffix("s")
            for path in sorted(folder.iterdir()):
                if path.is_file() and path.name.casefold().partition(".")[0].removesuffix("s") == stem:
                    yield f"{path.name} is not read. To use it, save it as {name}."


def _transfers(table: SideTable) -> tuple[Transfer, ...]:
    starts, ends = table.instants("start", "end")
    transfers = []
    for row, (giver, taker) in enumerate(
        zip(table.texts("from_feeder"), table.texts("to_feeder"), strict=True)
    ):
        # At a clock change, the wider reading: a reading masked in vain costs less than a transfer kept.
        start = to_datetime(min(starts.before[row], starts.after[row]))
        end = to_datetime(max(ends.before[row], ends.after[row]))
        if giver == taker:
            fault = f"both {giver!r}" if giver else "both empty"
            raise table.error(row, f"from_feeder and to_feeder are {fault}. Name the two feeders.")
        if start is None:
            raise table.error(row, "start is empty. Write a time such as 2024-01-31 18:00.")
        if end is not None and end <= start:
            raise table.error(row, "end is not after start. Correct it, or leave it empty if still in force.")
        transfers.append(Transfer(giver, taker, start, end))
    return tuple(dict.fromkeys(transfers))


def _temperature(table: SideTable) -> pd.DataFrame | None:
    """Weather is only a help, so rows without a usable value or time are counted and left out."""
    (numbers,) = table.numbers("temperature_c")
    (instants,) = table.instants("timestamp")
    has_time = (instants.before != NO_TIME) & ~instants.is_skipped
    hours = RepeatedHours()
    if instants.is_repeated.any():
        timed = Instants(instants.before[has_time], instants.after[has_time])
        hours.observe(table.column("substation").filter(has_time), timed, table.lines[has_time])
    resolved = hours.resolve()
    micros = instants.before.copy()
    micros[instants.is_repeated] = [resolved.get(line, NO_TIME) for line in table.lines[instants.is_repeated]]
    lowest, highest = TEMPERATURE_RANGE_C
    if (too_hot := numbers.values > highest).sum() > len(micros) / 10:
        table.refuse("temperature_c", too_hot, "Write it in degrees Celsius, or head the column Temp (°F).")
    usable = has_time & (micros != NO_TIME) & (numbers.values >= lowest) & ~too_hot
    if not usable.all():
        table.remarks.append(
            f"Rows without a usable time or temperature are left out: {(~usable).sum()}, "
            f"the first on line {table.lines[usable.argmin()]}."
        )
    if not usable.any():
        return None
    frame = pd.DataFrame(
        {
            "timestamp": pd.DatetimeIndex(micros[usable].astype("datetime64[us]"), tz="UTC"),
            "temperature_c": numbers.values[usable],
            "substation": table.column("substation").filter(usable).to_pandas(),
        }
    )
    # Of several values for one place and time, the last in the file counts.
    frame = frame.drop_duplicates(["timestamp", "substation"], keep="last")
    frame = frame.sort_values(["timestamp", "substation"], ignore_index=True)
    return frame.assign(substation=frame["substation"].mask(frame["substation"] == ""))
