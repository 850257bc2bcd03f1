"""The static HTML report: its pages, and the data scripts that their plots draw from."""

from feeder_pipeline.file_names import safe_name

FOLDER = "report"
FLEET_PAGE = "index.html"


def page_of(feeder_id: str) -> str:
    return f"feeders/{safe_name(feeder_id)}.html"


def script_of(feeder_id: str, month: str) -> str:
    return f"data/{safe_name(feeder_id)}/{month}.js"
