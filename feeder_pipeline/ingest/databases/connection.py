"""Connects to a source. No error that leaves here holds its password."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

import sqlalchemy as sa

from feeder_pipeline.errors import SourceError, StudyError
from feeder_pipeline.study.source_settings import SourceSettings

CONNECT_SECONDS = 20
MAX_CAUSE_CHARACTERS = 300
# By kind of database: the extra that installs a driver, and how a URL asks for that driver.
_DRIVERS = {
    "postgresql": ("postgres", "postgresql"),
    "mysql": ("mysql", "mysql+pymysql"),
    "mariadb": ("mysql", "mariadb+pymysql"),
    "mssql": ("mssql", "mssql+pyodbc"),
    "oracle": ("oracle", "oracle+oracledb"),
}
_SECRET_OPTION = re.compile(r"(?i)pass|pwd|secret|token|key(?!ep)|credential|odbc_connect")
_ODBC_PASSWORD = re.compile(r"(?i)(?:pwd|password)\s*=\s*(?:\{((?:[^}]|\}\})*)\}|([^;]*))")


def url_of(source: SourceSettings, study: Path) -> sa.URL:
    variable = source.url_variable
    text = os.environ.get(variable, "").strip()
    if not text:
        raise SourceError(
            f"{source.label}: the environment variable {variable} is not set. Set it to the database's URL."
        )
    try:
        url = sa.make_url(re.sub(r"^postgres://", "postgresql://", text))
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # After a bare @, the rest of a password would be taken for the host, and be looked up and shown.
    if url is None or re.match(r"[^:]+://[^:/]*:[^@]*@.*@", text):
        raise SourceError(
            f"{source.label}: {variable} holds no URL that can be read. "
            "Write it as postgresql://USER:PASSWORD@HOST/DATABASE, with %40 for any other @."
        )
    if url.get_backend_name() != "sqlite" or "uri" in url.query:
        return url
    path = study.absolute() / (url.database or "")
    # SQLite would create it.
    if not path.is_file():
        raise SourceError(f"{source.label}: there is no file {path}. Correct {variable}.")
    return url.set(database=str(path))


@contextmanager
def connected(source: SourceSettings, url: sa.URL) -> Iterator[sa.Connection]:
    """It never commits. Whatever fails inside becomes a `SourceError` of one line, without its cause attached."""
    remedy = f"Check that the server is up, and the URL in {source.url_variable}."
    try:
        engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=_time_limits(source, url))
        with engine.connect() as connection:
            remedy = "Check its table or query in study.toml. The next run goes on from what was fetched."
            if engine.dialect.name == "postgresql":
                connection.execution_options(postgresql_readonly=True)
                limit = f"{source.timeout.total_seconds():.0f}s"
                connection.execute(sa.select(sa.func.set_config("statement_timeout", limit, True)))
            yield connection
        return
    except StudyError:
        raise
    except (ImportError, sa.exc.NoSuchModuleError) as error:
        problem = f"its driver cannot be loaded ({_cause(error, url)}). {_driver_advice(url)}"
    # Drivers raise errors of their own, which SQLAlchemy does not always wrap.
    except Exception as error:
        if getattr(error, "connection_invalidated", False):
            remedy = "The connection was lost. The next run goes on from what was fetched."
        problem = f"cannot be fetched ({_cause(error, url)}). {remedy}"
    raise SourceError(f"{source.label}: {problem}") from None


def _time_limits(source: SourceSettings, url: sa.URL) -> dict[str, Any]:
    """So that a server that falls silent does not hold up the run for good. The URL's own options win."""
    seconds = int(source.timeout.total_seconds())
    connect = {"connect_timeout": min(CONNECT_SECONDS, seconds)}
    libpq = connect | {"keepalives_idle": 60, "keepalives_interval": 10}
    mysql = connect | {"read_timeout": seconds}
    by_driver = {
        "psycopg2": libpq,
        "psycopg": libpq,
        "pymysql": mysql,
        "mysqldb": mysql,
        "pysqlite": {"timeout": seconds},
    }
    limits = by_driver.get(url.get_driver_name(), {})
    return {name: value for name, value in limits.items() if name not in url.query}


def _driver_advice(url: sa.URL) -> str:
    if url.get_backend_name() not in _DRIVERS:
        return "Check the start of the URL, and install SQLAlchemy's dialect for that database."
    extra, scheme = _DRIVERS[url.get_backend_name()]
    return f'Install one with pip install "feeder-pipeline[{extra}]", and start the URL with {scheme}://.'


def _cause(error: Exception, url: sa.URL) -> str:
    """The driver's own words, without the statement and without secrets."""
    text = str(getattr(error, "orig", None) or error)
    secrets = [url.password or ""]
    for name, values in url.normalized_query.items():
        if _SECRET_OPTION.search(name):
            secrets += values
            secrets += ["".join(found) for value in values for found in _ODBC_PASSWORD.findall(value)]
    spellings = {
        spelling
        for secret in filter(None, secrets)
        for spelling in (secret, quote(secret, safe=""), quote_plus(secret), repr(secret)[1:-1])
    }
    for spelling in sorted(spellings, key=len, reverse=True):
        text = text.replace(spelling, "***")
    first_line = next(iter(text.strip().splitlines()), type(error).__name__)
    return "".join(filter(str.isprintable, first_line))[:MAX_CAUSE_CHARACTERS]
