"""What several stages share: showing each feeder the rest of the fleet, and filling."""

import logging
from abc import abstractmethod
from collections.abc import Collection, Sequence

from feeder_pipeline.errors import StudyError
from feeder_pipeline.methods.reference.signals import Signals
from feeder_pipeline.pipeline.stage import Stage, T
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.series import FlaggedSeries

log = logging.getLogger(__name__)

MIN_DAYS_TO_FILL_FROM = 21


class NeighbourlyStage(Stage[T]):
    @abstractmethod
    def signals_of(self, feeder_id: str) -> Signals:
        """A feeder in the reduced form that fits into memory for a whole fleet."""

    def signals_except(self, feeder_id: str, among: Collection[str] | None = None) -> list[Signals]:
        """The other feeders, in order of name. Each is made once a run."""
        made: dict[str, Signals | None] = self.workspace.memo(self.name, f"signals {self.grid.size}", dict)
        names = [
            name
            for name in (self.workspace.catalog.feeders if among is None else sorted(among))
            if name != feeder_id
        ]
        for name in names:
            if name not in made:
                made[name] = self._if_possible(name)
        return [signals for name in names if (signals := made[name])]

    def _if_possible(self, feeder_id: str) -> Signals | None:
        if feeder_id not in self.workspace.catalog.feeders or self.is_blocked(feeder_id):
            return None
        try:
            return self.signals_of(feeder_id)
        except StudyError:
            raise
        except Exception:
            log.info("Feeder %s cannot serve as a neighbour.", feeder_id, exc_info=True)
            return None


class FillingStage(Stage[FlaggedSeries]):
    def fits_window(self, feeder_id: str, months: Sequence[str], window: Grid) -> bool:
        """Gaps are filled from the window only if most of its days have readings."""
        catalog = self.workspace.catalog
        complete = catalog.feeders[feeder_id].has_all_channels[catalog.day_of(window.micros[0]) :]
        needed = max(MIN_DAYS_TO_FILL_FROM, window.day_count // 2)
        return complete.sum() >= needed and super().fits_window(feeder_id, months, window)
