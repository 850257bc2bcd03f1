"""Planning figures from what is stored of the clean series."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.methods.detect import Event
from feeder_pipeline.pipeline.fingerprints import digest
from feeder_pipeline.pipeline.stage import Output, Stage, Task
from feeder_pipeline.pipeline.stages.clean import PowerSeries
from feeder_pipeline.reporting.planning.figures import Row, period_figures
from feeder_pipeline.reporting.planning.load import Edits, Load, feeder_load
from feeder_pipeline.reporting.planning.substation import LoadSum
from feeder_pipeline.store import codec
from feeder_pipeline.store.planning_tables import PLANNING_SUMMARY
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.series_tables import EDITS
from feeder_pipeline.study.series import FlaggedSeries
from feeder_pipeline.study.topology import Feeder

_TYPES = {"VARCHAR": pa.string(), "DOUBLE": pa.float64(), "BIGINT": pa.int64(), "BOOLEAN": pa.bool_()}
_SCHEMA = pa.schema(
    {name: _TYPES.get(column.type, codec.TIMESTAMP) for name, column in PLANNING_SUMMARY.columns.items()}
)


@dataclass(eq=False)
class PlanningSummary(Stage[None]):
    """A substation's rows are made with its first feeder's."""

    table = PLANNING_SUMMARY

    power_series: PowerSeries

    def fingerprints(self, feeder_id: str) -> dict[str, str]:
        """It follows what is stored, so that it also covers a run over some months only."""
        names = self._led_by.get(feeder_id, [feeder_id])
        return {
            ALL_MONTHS: digest(self.recipe(feeder_id), [self._stored[self.number(name)] for name in names])
        }

    def task(self, feeder_id: str) -> Task[None]:
        clean = self.power_series.clean_series
        events = clean.outlier_masked_series.detected_events.load(feeder_id)
        load = feeder_load(*self.stored_series(feeder_id))
        together = self._sum(self._led_by[feeder_id], load) if feeder_id in self._led_by else None
        return partial(_summarise, self.workspace.study.feeder(feeder_id), load, events, together)

    def stored_series(self, feeder_id: str) -> tuple[FlaggedSeries, Edits]:
        """The arguments of `feeder_load`."""
        clean = self.power_series.clean_series.load(feeder_id)
        rows = self.stored_rows(feeder_id, ["timestamp", "channel", "measured", "low", "high"], EDITS)
        taken, at = codec.locate(rows, self.grid)
        channels = (
            pc.index_in(rows["channel"], pa.array(clean.series.channels)).fill_null(-1).to_numpy()[taken]
        )
        known = channels >= 0
        values = codec.values_of(rows, ["measured", "low", "high"])[:, taken][:, known]
        return clean, Edits(channels[known], np.arange(self.grid.size)[at][known], *values)

    def _sum(self, members: Sequence[str], first: Load | None) -> LoadSum | None:
        sums: dict[str, LoadSum] = {}
        for name in members:
            if load := first if name == members[0] else feeder_load(*self.stored_series(name)):
                if load.unit not in sums:
                    sums[load.unit] = LoadSum(load)
                sums[load.unit].add(load)
        return max(sums.values(), key=lambda each: each.feeders, default=None)

    @cached_property
    def _led_by(self) -> dict[str, list[str]]:
        members = defaultdict(list)
        for name in self.workspace.catalog.feeders:
            if (substation := self.workspace.study.feeder(name).substation) and not self.is_blocked(name):
                members[substation].append(name)
        return {names[0]: names for names in members.values()}

    @cached_property
    def _stored(self) -> dict[int, list[tuple[str, ...]]]:
        lines = defaultdict(list)
        for (number, month), line in sorted(self.power_series.clean_series.ledger.items()):
            lines[number].append((month, *line))
        return lines


def _summarise(
    feeder: Feeder, load: Load | None, events: Sequence[Event], together: LoadSum | None
) -> Output[None]:
    figures = period_figures(load, ampacity=feeder.ampacity_amps, events=events) if load else []
    rows: list[Row] = [row | {"level": "feeder"} for row in figures if row]
    if together:
        for row, peaks in zip(period_figures(together.total()), together.peaks, strict=True):
            if row:
                row |= {"level": "substation", "feeders": together.feeders, "sum_of_feeder_peaks": peaks}
                rows.append(row | {"diversity_factor": peaks / row["peak"] if row["peak"] > 0 else None})
    stored = [
        {name: _tidy(value) for name, value in row.items()} | {"substation": feeder.substation}
        for row in rows
    ]
    grades = Counter(
        f"grade_{row['grade']}" for row in rows if (row["level"], row["period"]) == ("feeder", "all")
    )
    return Output(None, {PLANNING_SUMMARY: pa.Table.from_pylist(stored, _SCHEMA)}, {ALL_MONTHS: grades})


def _tidy(value: object) -> object:
    if isinstance(value, float):
        return None if np.isnan(value) else float(f"{value:.8g}")
    return value
