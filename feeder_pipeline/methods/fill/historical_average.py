"""The historical average.

Peppanen et al., "Handling Bad or Missing Smart Meter Data through Advanced Data Imputation", equations
2 and 3. Departure: inside a long gap the paper's 8 days on either side hold no reading, so the span
doubles until it holds one.
"""

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, divide
from feeder_pipeline.methods.fill.base import Fill, FillContext
from feeder_pipeline.methods.fill.linear import finish_with_lines
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.paper_fill_settings import HistoricalAverageSettings
from feeder_pipeline.study.series import FeederSeries


class History:
    """One channel as running totals, from which any sample's historical average takes a few look-ups."""

    def __init__(self, values: Floats, grid: Grid, settings: HistoricalAverageSettings) -> None:
        self._grid, self._span = grid, settings.days
        self._reach = reach = min(grid.samples(settings.time_of_day), (grid.slots_per_day - 1) // 2)
        cells = grid.to_days(values).ravel()
        known = ~np.isnan(cells)
        # Sums are the real part and counts the imaginary one, so that one pass serves both.
        running = np.zeros(len(cells) + 2 * reach + 1, complex)
        inner = running[reach + 1 : reach + 1 + len(cells)]
        inner.real, inner.imag = np.where(known, cells, 0), known
        self._running = np.cumsum(running, out=running)

        # With the days sorted by weekday, like days around a date are consecutive rows.
        self._keys = grid.weekday * grid.day_count + np.arange(grid.day_count)
        order = np.argsort(self._keys)
        self._sorted_keys = self._keys[order]
        windows = (running[2 * reach + 1 :] - running[: len(cells)]).reshape(grid.day_count, -1)
        self._by_weekday = np.zeros((grid.day_count + 1, grid.slots_per_day), complex)
        np.cumsum(windows[order], axis=0, out=self._by_weekday[1:])

    def average(self, positions: Ints, *, hiding: tuple[Ints, Ints] | None = None) -> Floats:
        """Equation 2 at each position; NaN if that time of the week was never read.

        `hiding` gives each position the start and stop of a period around it that counts as missing.
        """
        grid, span = self._grid, self._span
        day, slot, days = grid.day[positions], grid.slot[positions], np.arange(grid.day_count)
        result, pending = np.full(len(positions), np.nan), np.arange(len(positions))
        while len(pending):
            first = np.searchsorted(self._sorted_keys, self._keys - np.minimum(span, days))
            stop = np.searchsorted(self._sorted_keys, self._keys + np.minimum(span, days[::-1]), "right")
            totals = self._by_weekday[stop[day], slot] - self._by_weekday[first[day], slot]
            if hiding is not None:
                totals -= self._hidden(positions[pending], hiding[0][pending], hiding[1][pending], span)
            result[pending] = divide(totals.real, totals.imag)
            if span >= grid.day_count:
                break
            empty = totals.imag == 0
            pending, day, slot, span = pending[empty], day[empty], slot[empty], 2 * span
        return result

    def _hidden(self, positions: Ints, starts: Ints, stops: Ints, span: int) -> Floats:
        """What the hidden periods add to the totals: on a sample's own day, and on like days they reach."""
        grid, reach = self._grid, self._reach
        day, cell, first, last = (
            grid.day[positions],
            *(grid.cell[at] for at in (positions, starts, stops - 1)),
        )
        furthest = min(int((last - first).max() + reach) // grid.slots_per_day, span)
        totals = np.zeros(len(positions), complex)
        for shift in range(-furthest, furthest + 1):
            other = np.clip(day + shift, 0, grid.day_count - 1)
            at = np.flatnonzero((other == day + shift) & (grid.weekday[other] == grid.weekday[day]))
            centre = cell[at] + shift * grid.slots_per_day
            low = np.maximum(centre - reach, first[at])
            high = np.maximum(np.minimum(centre + reach, last[at]) + 1, low)
            totals[at] += self._running[high + reach] - self._running[low + reach]
        return totals


def fill_historical_average(series: FeederSeries, context: FillContext) -> Fill:
    """The mean of the readings at about the same time of the week, in the weeks around."""
    estimates = np.full(series.values.shape, np.nan)
    for row, values in enumerate(series.evidence):
        if len(gaps := np.flatnonzero(series.gaps[row])):
            estimates[row, gaps] = History(values, series.grid, context.settings.historical_average).average(
                gaps
            )
    return finish_with_lines(Fill.of(series).then("historical_average", estimates), series)
