"""Stages whose value is a feeder's series."""

import logging

from feeder_pipeline.errors import StudyError
from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.pipeline.stage import Stage
from feeder_pipeline.study.series import FlaggedSeries

log = logging.getLogger(__name__)


class SeriesStage(Stage[FlaggedSeries]):
    def signals_except(self, feeder_id: str) -> list[Signals]:
        """The rest of the fleet, in the reduced form that fits into memory."""
        if self.name not in self.workspace.signals:
            self.workspace.signals[self.name] = self._read_signals()
        return [signals for name, signals in self.workspace.signals[self.name].items() if name != feeder_id]

    def _read_signals(self) -> dict[str, Signals]:
        fleet = {}
        for name in self.workspace.catalog.feeders:
            try:
                if not self.is_blocked(name):
                    fleet[name] = Signals.of(self.read(name).series)
            except StudyError:
                raise
            except Exception:
                log.info("Feeder %s cannot serve as a neighbour.", name, exc_info=True)
        return fleet
