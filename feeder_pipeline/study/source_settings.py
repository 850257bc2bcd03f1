"""Where in a database the readings are."""

import re
from datetime import date, timedelta
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from feeder_pipeline.study.durations import Duration
from feeder_pipeline.study.file_settings import FileSettings


class SourceSettings(FileSettings):
    """A [[sources]] table. Its rows are understood as those of a file are."""

    name: str
    """What messages and tables call the source: letters, digits, - and _."""
    url_variable: str
    """The environment variable that holds its SQLAlchemy URL."""
    table: str | None = None
    """The table or view, with its schema in front if needed: "scada.readings"."""
    query: str | None = None
    """A SELECT in place of `table`, without a range of times or ORDER BY."""
    time_column: str | None = None
    """The column with the time of each reading, by which rows are fetched. By default the only one with times."""
    order_by: tuple[str, ...] = ()
    """Columns that order rows of equal local time, such as a serial number, for the hour that clocks repeat."""
    since: date | None = None
    """The first day to fetch. By default that of the oldest row."""
    look_back: Annotated[Duration, Field(le=timedelta(days=3660))] = timedelta(days=3)
    """How far before the newest day each run fetches again, for late rows and corrections."""
    batch_rows: Annotated[int, Field(ge=1, le=1_000_000)] = 50_000
    """How many rows are fetched at a time."""
    timeout: Annotated[Duration, Field(ge=timedelta(seconds=1), le=timedelta(days=1))] = timedelta(minutes=10)
    """How long PostgreSQL, MySQL or a locked SQLite file may take to answer."""

    @model_validator(mode="before")
    @classmethod
    def _holds_no_url(cls, given: Any) -> Any:
        """Checked on the whole table, since the error of a single setting would repeat its value."""
        if not isinstance(given, dict):
            return given
        variable = given.get("url_variable")
        if "url" in given or not (isinstance(variable, str) and re.fullmatch(r"[A-Za-z_]\w*", variable)):
            raise ValueError(
                "keep the URL in an environment variable, and give only that variable's name: "
                'url_variable = "HISTORIAN_URL"'
            )
        if "pattern" in given:
            raise ValueError("pattern is for [[files]]; remove it")
        return given

    @field_validator("name")
    @classmethod
    def _name_is_plain(cls, name: str) -> str:
        if not re.fullmatch(r"\w[\w-]{0,59}", name):
            raise ValueError('use up to 60 letters, digits, - and _, such as "historian"')
        return name

    @model_validator(mode="after")
    def _names_its_rows(self) -> Self:
        if bool(self.table) == bool(self.query):
            raise ValueError('give either table = "readings" or query = "SELECT ..."')
        return self

    @property
    def label(self) -> str:
        return f"source {self.name}"

    @property
    def file_settings(self) -> FileSettings:
        given = self.model_fields_set & FileSettings.model_fields.keys()
        return FileSettings(**{name: getattr(self, name) for name in given})
