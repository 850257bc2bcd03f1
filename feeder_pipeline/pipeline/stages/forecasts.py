"""The forecast and the meter errors of Martín et al. An update runs neither stage."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from feeder_pipeline.pipeline.stage import Daily, Output, Stage, Task
from feeder_pipeline.pipeline.stages.masking import OutlierMaskedSeries
from feeder_pipeline.store.forecast_tables import LOAD_FORECASTS, METER_CHECKS, METER_ERRORS
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.overrides import Action, Override


@dataclass(eq=False)
class LoadForecasts(Stage[pa.Table]):
    """Its value is the feeder's rows of meter_checks."""

    table = LOAD_FORECASTS
    daily = Daily.WHOLE
    is_heavy = True

    outlier_masked_series: OutlierMaskedSeries

    def settings(self, settings: MethodSettings) -> object:
        return self.workspace.study.settings.forecast.model_dump(exclude={"automatic"}), self.grid.holidays

    def task(self, feeder_id: str) -> Task[pa.Table]:
        # Every process that loads the definitions imports this module, and few of them train.
        from feeder_pipeline.pipeline.stages.forecast_rows import tabulate_forecasts

        study, series = self.workspace.study, self.outlier_masked_series.read(feeder_id).series
        temperature = study.temperature_on(self.grid, series.feeder.substation)
        return partial(tabulate_forecasts, series, temperature, study.settings.forecast)

    def load(self, feeder_id: str) -> pa.Table:
        return self.stored_rows(feeder_id, table=METER_CHECKS)


@dataclass(eq=False)
class MeterErrors(Stage[None]):
    table = METER_ERRORS
    daily = Daily.WHOLE

    load_forecasts: LoadForecasts

    def task(self, feeder_id: str) -> Task[None]:
        return partial(tabulate_errors, self.load_forecasts.read(feeder_id), feeder_id, self.grid.timezone)


def tabulate_errors(checks: pa.Table, feeder_id: str, timezone: str) -> Output[None]:
    """A row for each alarm. An error that reaches the last day checked has no end."""
    rows = []
    table = checks.to_pandas()
    for (channel, raised_on), days in table.groupby(["channel", "raised_on"]) if len(table) else ():
        start, end = days["start_time"].min().to_pydatetime(), days["end_time"].max().to_pydatetime()
        end = None if end == table["end_time"].max() else end
        factor, offset = days[["factor", "offset"]].iloc[0]
        note = "meter error against the forecast"
        if pd.isna(factor):
            factor = offset = None
            override = Override(feeder_id, (channel,), start, end, Action.REJECT, note=note)
        else:
            override = Override(feeder_id, (channel,), start, end, Action.SCALE, factor, offset, note)
        rows.append(
            {
                "channel": channel,
                "start_time": start,
                "end_time": end,
                "raised_on": raised_on,
                "level_percent": days["level_percent"].median(),
                "factor": factor,
                "offset": offset,
                "override": override.as_line(timezone, [channel]),
            }
        )
    return Output(None, {METER_ERRORS: pa.Table.from_pylist(rows)}, {ALL_MONTHS: {"alarms": len(rows)}})


FORECAST_STAGES: dict[str, type[Stage[Any]]] = {
    LOAD_FORECASTS.name: LoadForecasts,
    METER_ERRORS.name: MeterErrors,
}
