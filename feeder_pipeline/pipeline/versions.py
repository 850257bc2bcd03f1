"""The versions of a study's files, of its stages and of their stored results, for an orchestrator to compare."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from feeder_pipeline.errors import StudyError
from feeder_pipeline.ingest.files import find_files
from feeder_pipeline.ingest.study_folder import TABLE_SUFFIXES, load_settings
from feeder_pipeline.pipeline.graph import NODES, AnyStage
from feeder_pipeline.pipeline.outdated import Selection, plan
from feeder_pipeline.pipeline.stage import Scope, Setup, Stage
from feeder_pipeline.pipeline.state.fingerprints import digest
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import results
from feeder_pipeline.study.study import Study


class Stored(NamedTuple):
    fingerprint: str
    writer: str


def folder_version(folder: Path) -> str | None:
    """It changes with any relay file, side table or settings file. None without relay files or sources."""
    files, _ = find_files(folder / "relays")
    states = []
    # Editors and file managers leave their own files beside the tables, with names that start like this.
    for path in sorted(folder.glob("[!.~]*")):
        if path.name.casefold().endswith((".toml", *TABLE_SUFFIXES)):
            # Saving a file can remove it for a moment.
            with suppress(FileNotFoundError):
                status = path.stat()
                states.append((path.name, status.st_size, status.st_mtime_ns))
    if not (files or _has_sources(folder)):
        return None
    return digest([(file.name, file.size, file.modified_ns) for file in files], states)


def _has_sources(folder: Path) -> bool:
    try:
        return bool(load_settings(folder).sources)
    except StudyError:
        return False


def code_versions(study: Study) -> dict[str, str]:
    """A step's own version, and a digest of the study-wide settings and the earlier steps that it rests on."""
    settings, versions = study.settings, dict[str, str]()
    for name, node in NODES.items():
        used: list[object] = [settings.timezone, settings.step]
        if isinstance(node, Stage):
            used += [
                node.settings(Setup(study, "", settings)),
                node.scope is not Scope.MONTH and settings.holiday_rules,
            ]
        versions[name] = f"{node.version}-{digest(used, [versions[each.name] for each in node.inputs])[:8]}"
    return versions


def up_to_date(workspace: Workspace, stage: AnyStage) -> dict[tuple[str, str], Stored]:
    """By feeder and month, the stored partitions that an update would leave alone."""
    names = {entry.number: name for name, entry in workspace.catalog.feeders.items()}
    with workspace.database.session():
        outdated = plan(workspace, stage, Selection())
        ledger = results.read_ledger(workspace.database, stage.name)
    return {
        (names[number], month): Stored(*line)
        for (number, month), line in sorted(ledger.items())
        if number in names and month not in outdated.get(names[number], ())
    }
