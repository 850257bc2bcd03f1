"""Judging the stored backtests by the study's settings."""

from feeder_pipeline.evaluation.verdicts import expected_errors
from feeder_pipeline.pipeline.workspace import Workspace
from feeder_pipeline.store import results
from feeder_pipeline.store.fill_tables import FILL_MODELS


def expected_error_verdicts(workspace: Workspace) -> list[dict[str, str]]:
    """For each feeder whose load has gaps, whether the expected error of their fill is acceptable."""
    models = results.read_view(workspace.database, FILL_MODELS).to_pandas()
    return expected_errors(models, lambda name: workspace.settings_of(name).checks.max_expected_error)
