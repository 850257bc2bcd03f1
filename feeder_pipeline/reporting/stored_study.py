"""What reporting needs of a study that has been run. The pipeline's `Workspace` offers it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from feeder_pipeline.store.database import Database
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.study import Study


class StoredFeeder(Protocol):
    @property
    def number(self) -> int: ...
    @property
    def channels(self) -> tuple[str, ...]: ...


class StoredCatalog(Protocol):
    @property
    def grid(self) -> Grid: ...
    @property
    def feeders(self) -> Mapping[str, StoredFeeder]: ...
    @property
    def empty_feeders(self) -> tuple[str, ...]: ...


class StoredStudy(Protocol):
    @property
    def study(self) -> Study: ...
    @property
    def database(self) -> Database: ...
    @property
    def catalog(self) -> StoredCatalog: ...
    @property
    def output(self) -> Path: ...
    @property
    def plots(self) -> Path: ...
