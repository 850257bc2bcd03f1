"""A run's hold on the study."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
from pydantic import PrivateAttr

from feeder_pipeline.defs import selection
from feeder_pipeline.defs.resources import StudyLocation
from feeder_pipeline.errors import StudyError
from feeder_pipeline.pipeline.outdated import Selection
from feeder_pipeline.pipeline.workspace import Workspace


class DuckDBIOManager(dg.ConfigurableIOManager):
    """Opens the study, and keeps other runs out while its own lasts.

    A fleet does not fit into memory, so assets store their rows in batches and pass none to each other.
    """

    location: StudyLocation
    _workspace: Workspace = PrivateAttr()
    _partitions: Selection = PrivateAttr()

    @property
    def partitions(self) -> Selection:
        """What the run's partitioned assets compute. It is settled once, so that each finds its inputs."""
        return self._partitions

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator["DuckDBIOManager"]:
        self._workspace = self.location.open()
        with self._workspace.exclusive(), self._workspace.database.lingering():
            assert context.run and context.instance
            self._partitions = selection.of_partitions(context.run, context.instance, self.location)
            yield self

    @contextmanager
    def step(self) -> Iterator[Workspace]:
        """The study for one step. A user's mistake shows as its one line, at the top of the failed step."""
        if not self._partitions.only_outdated:
            self._workspace.daily_update = None
        try:
            yield self._workspace
        except StudyError as error:
            raise dg.Failure(
                str(error), metadata={"kind": type(error).__name__}, allow_retries=False
            ) from None
        self._workspace.release_memory()

    def load_input(self, context: dg.InputContext) -> None:
        raise dg.Failure(f"Name this asset in deps, and query its table in {self._workspace.database.path}.")

    def handle_output(self, context: dg.OutputContext, obj: object) -> None:
        if obj is not None:
            raise dg.Failure(
                "The study's database holds only its own assets. Give this one an io_manager_key."
            )
