"""Judging the stored backtests and readings by the study's settings."""

from datetime import UTC, datetime

from feeder_pipeline.evaluation.verdicts import expected_errors
from feeder_pipeline.methods.constraints import Status
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import partition_queries, results
from feeder_pipeline.store.fill_tables import FILL_MODELS
from feeder_pipeline.store.generation_tables import GENERATION_MODELS

MOST_UNEXPLAINED_PERCENT = 2


def expected_error_verdicts(workspace: Workspace) -> list[dict[str, str]]:
    """For each feeder whose load has gaps, whether the expected error of their fill is acceptable."""
    models = results.read_view(workspace.database, FILL_MODELS).to_pandas()
    return expected_errors(models, lambda name: workspace.settings_of(name).checks.max_expected_error)


def export_verdicts(workspace: Workspace) -> list[dict[str, str]]:
    """For each feeder with active power, whether solar and wind account for its export."""
    return [
        {
            "feeder_id": row["feeder_id"],
            "month": "any month",
            "status": Status.FAILED if percent > MOST_UNEXPLAINED_PERCENT else Status.PASSED,
            "detail": f"{percent:.0f}% of its energy is export that is not solar or wind, so gross load is too low",
        }
        for row in results.read_view(workspace.database, GENERATION_MODELS).to_pylist()
        if (percent := row["unexplained_export_percent"]) is not None
    ]


def silence_verdicts(workspace: Workspace) -> list[dict[str, str]]:
    """For each feeder in service, whether it still reports."""
    study, settings = workspace.study, workspace.study.settings
    last_readings = partition_queries.read_last_readings(
        workspace.database, *workspace.catalog.plausible_days
    )
    now = datetime.now(UTC) if settings.live else max(last_readings.values())
    now = min(now, settings.last_instant or now)
    replaced = {study.feeder(name).replaces for name in last_readings}
    return [
        {
            "feeder_id": name,
            "month": f"{last:%Y-%m}",
            "status": Status.FAILED if now - last > settings.max_silence else Status.PASSED,
            "detail": f"silent since {last:%Y-%m-%d %H:%M} UTC",
        }
        for name, last in last_readings.items()
        if name not in replaced and (study.feeder(name).retired or now) >= now
    ]
