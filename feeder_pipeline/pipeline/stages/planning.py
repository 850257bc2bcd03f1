"""Planning figures from what is stored of the clean series."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter

import pyarrow as pa

from feeder_pipeline.methods.detect import Event
from feeder_pipeline.methods.planning.doubts import planning_load
from feeder_pipeline.methods.planning.figures import Row, all_periods
from feeder_pipeline.methods.planning.load import Load
from feeder_pipeline.methods.planning.months import HOUR, month_figures
from feeder_pipeline.methods.planning.substation import LoadSum, sum_of
from feeder_pipeline.pipeline.stage import Output, Stage, Task
from feeder_pipeline.pipeline.stages.clean import PowerSeries
from feeder_pipeline.pipeline.state.fingerprints import digest
from feeder_pipeline.store import codec, report_queries, results
from feeder_pipeline.store.planning_tables import PLANNING_SUMMARY
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.topology import Feeder

SPARED_SAMPLES = 1_000_000
_TYPES = {"VARCHAR": pa.string(), "DOUBLE": pa.float64(), "BIGINT": pa.int64(), "BOOLEAN": pa.bool_()}
_TYPES |= {"DOUBLE[]": pa.list_(pa.float64()), "VARCHAR[]": pa.list_(pa.string())}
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
        return {ALL_MONTHS: f"{self.recipe(feeder_id)}:{digest(self._sources(feeder_id))}"}

    def fits_window(self, feeder_id: str, months: Sequence[str], window: Grid) -> bool:
        """If the figures of the months before the window still follow from what is stored."""
        earlier, sources = self._details.get(self.number(feeder_id), {}), self._grounds(feeder_id)
        kept = all(earlier.get(month) == sources[month] for month in self._months_before(window))
        return kept and self.has_earlier_fit(feeder_id)

    def task(self, feeder_id: str) -> Task[None]:
        events = self.power_series.clean_series.outlier_masked_series.detected_events.load(feeder_id)
        members = self._led_by.get(feeder_id)
        together = sum_of(map(self._spared_load, members)) if members else None
        load = self._spare.pop(feeder_id, None) or self._load(feeder_id)
        kept_months = self._months_before(self.grid)
        kept = (
            [row for row in _rows_of(self.stored_rows(feeder_id)) if row["period"] in kept_months]
            if kept_months
            else []
        )
        feeder, size = self.workspace.study.feeder(feeder_id), self.workspace.catalog.grid.size
        summarise = partial(tabulate_planning, feeder, load, events, together, kept, size)
        return partial(_with_details, summarise, self._grounds(feeder_id))

    def _load(self, feeder_id: str) -> Load | None:
        clean, edits = self.power_series.clean_series.stored_span(feeder_id, self.grid)
        return planning_load(clean, edits, self._events(feeder_id, self.grid), self.workspace.catalog.grid)

    def _events(self, feeder_id: str, grid: Grid) -> list[Event]:
        rows = self._bearing_events.get(self.number(feeder_id))
        return [] if rows is None else codec.events_of(rows, grid)

    @cached_property
    def _bearing_events(self) -> dict[int, pa.Table]:
        return report_queries.read_bearing_events(self.workspace.database)

    def _grounds(self, feeder_id: str) -> dict[str, str]:
        """By month, a digest of its sources and of the events that bear on it.

        A new doubt can change the band of a month whose series stays as it is.
        """
        grid = self.workspace.catalog.grid
        members = self._led_by.get(feeder_id, [feeder_id])
        events = [(name, event) for name in members for event in self._events(name, grid)]
        grounds = self._sources(feeder_id)
        for month, span in grid.months.items():
            bearing = [
                # One that lasts grows with the study, and its other answer reaches back to the start.
                (name, event._replace(stop=-1) if event.stop >= grid.size else event)
                for name, event in events
                if event.start <= span.stop or (event.stop >= grid.size and event.factor is not None)
            ]
            grounds[month] = digest(grounds[month], bearing)
        return grounds

    def _spared_load(self, feeder_id: str) -> Load | None:
        """The feeder's own turn mostly comes soon after its substation's."""
        load = self._spare[feeder_id] = self._load(feeder_id)
        while len(self._spare) * self.grid.size > SPARED_SAMPLES:
            del self._spare[next(iter(self._spare))]
        return load

    @cached_property
    def _spare(self) -> dict[str, Load | None]:
        return {}

    def _months_before(self, window: Grid) -> set[str]:
        grid = self.workspace.catalog.grid
        return {month for month, span in grid.months.items() if grid.micros[span.start] < window.micros[0]}

    def _sources(self, feeder_id: str) -> dict[str, str]:
        """By month, a digest of the ledger's lines for the series that its figures come from."""
        ledger = self.power_series.clean_series.ledger
        numbers = [self.number(name) for name in self._led_by.get(feeder_id, [feeder_id])]
        return {
            month: digest([ledger.get((no, month)) for no in numbers])
            for month in self.workspace.catalog.months
        }

    @cached_property
    def _details(self) -> dict[int, dict[str, str]]:
        return results.read_details(self.workspace.database, self.name)

    @cached_property
    def _led_by(self) -> dict[str, list[str]]:
        members = defaultdict(list)
        for name in self.workspace.catalog.feeders:
            if (substation := self.workspace.study.feeder(name).substation) and not self.is_blocked(name):
                members[substation].append(name)
        return {names[0]: names for names in members.values()}


def _rows_of(table: pa.Table) -> list[Row]:
    """Lists of loads stay arrays, which is far quicker."""
    highest = table["highest_loads"].to_numpy()
    rows = table.drop_columns("highest_loads").to_pylist()
    return [row | {"highest_loads": loads} for row, loads in zip(rows, highest, strict=True)]


def _with_details(task: Task[None], details: Mapping[str, str]) -> Output[None]:
    return replace(task(), details=details)


def tabulate_planning(
    feeder: Feeder,
    load: Load | None,
    events: Sequence[Event],
    together: LoadSum | None,
    kept: Sequence[Row] = (),
    study_size: int | None = None,
) -> Output[None]:
    """A feeder's rows, and those of its substation if that is given. `kept` are months that stay as they are."""
    fresh = {
        "feeder": month_figures(load, ampacity=feeder.ampacity_amps, events=events, study_size=study_size)
        if load
        else [],
        "substation": together.month_figures(study_size) if together else [],
    }
    grid = load.grid if load else together.grid if together else None
    study_hours = (study_size or grid.size) * (grid.step / HOUR) if grid else None
    rows, last_kept = [], max((row["period"] for row in kept), default="")
    for level, months in fresh.items():
        earlier = sorted((row for row in kept if row["level"] == level), key=itemgetter("period"))
        periods = all_periods(earlier + [row for row in months if row["period"] > last_kept], study_hours)
        rows += [row | {"level": level, "substation": feeder.substation} for row in periods]
    grades = Counter(
        f"grade_{row['grade']}" for row in rows if (row["level"], row["period"]) == ("feeder", "all")
    )
    return Output(None, {PLANNING_SUMMARY: pa.Table.from_pylist(rows, _SCHEMA)}, {ALL_MONTHS: grades})
