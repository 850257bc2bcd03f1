"""Stages that show each feeder the rest of the fleet."""

import logging
from collections.abc import Callable
from functools import partial

from feeder_pipeline.errors import StudyError
from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.pipeline.stage import Stage, T
from feeder_pipeline.study.series import FlaggedSeries

log = logging.getLogger(__name__)


class NeighbourlyStage(Stage[T]):
    def fleet_signals(
        self, task_for: Callable[[str], Callable[[], Signals]], *, besides: str
    ) -> list[Signals]:
        """The rest of the fleet, in the reduced form that fits into memory. It is made once a run."""
        if self.name not in self.workspace.signals:
            fleet = {}
            for name in self.workspace.catalog.feeders:
                try:
                    if not self.is_blocked(name):
                        fleet[name] = task_for(name)()
                except StudyError:
                    raise
                except Exception:
                    log.info("Feeder %s cannot serve as a neighbour.", name, exc_info=True)
            self.workspace.signals[self.name] = fleet
        return [signals for name, signals in self.workspace.signals[self.name].items() if name != besides]


class SeriesStage(NeighbourlyStage[FlaggedSeries]):
    def signals_except(self, feeder_id: str) -> list[Signals]:
        return self.fleet_signals(lambda name: partial(Signals.of, self.read(name).series), besides=feeder_id)
