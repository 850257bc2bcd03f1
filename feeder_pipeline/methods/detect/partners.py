"""What the other feeders did when one feeder's load stepped."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, divide
from feeder_pipeline.methods.detect.residuals import LoadResiduals
from feeder_pipeline.methods.reference.signals import LOAD, Signals, coarse_grid
from feeder_pipeline.methods.reference.steps import change_during

# A partner's opposite step is this many times its usual one, and within this factor of the load that moved.
MIN_SURPRISE, MAX_MISMATCH = 4.0, 3.0
MAX_WITNESSES = 40


@dataclass(frozen=True)
class Neighbours:
    residuals: LoadResiduals
    fleet: Sequence[Signals]

    @classmethod
    def of(cls, residuals: LoadResiduals, fleet: Sequence[Signals]) -> "Neighbours":
        return cls(residuals, [each for each in fleet if LOAD in each.by_kind])

    @property
    def _factor(self) -> int:
        return coarse_grid(self.residuals.grid).step // self.residuals.grid.step

    def partners(self, edges: Ints, moved: Floats, *, surprise: float = MIN_SURPRISE) -> list[str | None]:
        """For each row of edges, the feeder that stepped the other way at all of them, by about as much."""
        best, names = np.zeros(len(edges)), np.full(len(edges), None)
        for other in self._stepping(edges, moved, surprise) if len(edges) else ():
            surprises, steps = other.load_steps(edges // self._factor)
            least = np.nan_to_num(-surprises * np.sign(moved)).min(axis=1)
            if (least >= surprise).any():
                mismatch = np.abs(np.log(np.abs(divide(steps, moved, 1)) + 1e-9)).mean(axis=1)
                mismatch *= other.load_quantity is self.residuals.quantity
                merit = (
                    least * np.exp(-2 * mismatch) * (least >= surprise) * (mismatch < np.log(MAX_MISMATCH))
                )
                names[merit > best], best = other.feeder.feeder_id, np.fmax(best, merit)
        return list(names)

    def _stepping(self, edges: Ints, moved: Floats, surprise: float) -> list[Signals]:
        """The few feeders that are worth a closer look, found in one pass over the fleet."""
        around = edges // self._factor + np.array([-1, 1])[:, None, None]
        values = np.array([each.load_departures.take(around, mode="clip") for each in self.fleet]).reshape(
            -1, *around.shape
        )
        least = ((values[:, 0] - values[:, 1]) * np.sign(moved)).min(axis=2)
        usual = np.array([each.usual_load_step for each in self.fleet])
        return list(compress(self.fleet, (least >= surprise * usual[:, None]).any(axis=1)))

    def common_change(self, start: int, stop: int, besides: str | None = None) -> float | None:
        """The typical other feeder's departure in a span, against the day on each side. None without witnesses."""
        start, stop = start // self._factor, -(-stop // self._factor)
        day = coarse_grid(self.residuals.grid).slots_per_day
        first = max(start - day, 0)
        if not (near := [values[first : stop + day] for values in self._witnesses(besides)]):
            return None
        changes = change_during(np.array(near), start - first, stop - first, day)
        return None if np.isnan(changes).all() else float(np.nanmedian(changes))

    def common_step(self, start: int, stop: int, besides: str | None = None) -> float:
        """How far the typical other feeder stepped up at a span's start and down at its end."""
        first, last = start // self._factor, (stop - 1) // self._factor
        inward = min(1, (last - first) // 2)
        at = np.clip(
            [first + inward, last - inward, first - 1, last + 1], 0, coarse_grid(self.residuals.grid).size - 1
        )
        steps = np.reshape([values[at] for values in self._witnesses(besides)], (-1, 4)) @ [
            0.5,
            0.5,
            -0.5,
            -0.5,
        ]
        return 0.0 if np.isnan(steps).all() else float(np.nanmedian(steps))

    def _witnesses(self, besides: str | None) -> list[Floats]:
        sample = self.fleet[:: len(self.fleet) // MAX_WITNESSES + 1]
        return [each.load_departures for each in sample if each.feeder.feeder_id != besides]
