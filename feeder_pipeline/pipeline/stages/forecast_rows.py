"""Forecasting a feeder's channels, and turning the results into rows."""

from collections import Counter
from datetime import date

import numpy as np
import pyarrow as pa

from feeder_pipeline.arrays import Floats
from feeder_pipeline.methods.fill.base import round_significant
from feeder_pipeline.methods.forecast.check import MeterCheck, check_meter
from feeder_pipeline.methods.forecast.hourly import CannotForecast, HourlyLoad, default_channels
from feeder_pipeline.pipeline.stage import Output
from feeder_pipeline.store import codec
from feeder_pipeline.store.forecast_tables import FORECAST_MODELS, LOAD_FORECASTS, METER_CHECKS
from feeder_pipeline.store.results import ALL_MONTHS
from feeder_pipeline.store.table import Table
from feeder_pipeline.study.forecast_settings import ForecastSettings
from feeder_pipeline.study.series import FeederSeries


def tabulate_forecasts(
    series: FeederSeries, temperature: Floats | None, settings: ForecastSettings
) -> Output[pa.Table]:
    """A channel that cannot be forecast gets a row of forecast_models that says why."""
    parts: dict[Table, list[pa.Table]] = {LOAD_FORECASTS: [], METER_CHECKS: [], FORECAST_MODELS: []}
    counts = Counter[str]()
    channels = [name for name in settings.channels or default_channels(series) if name in series.channels]
    if not channels:
        wanted = " or ".join(settings.channels) or "current or power"
        parts[FORECAST_MODELS].append(pa.table({"problem": [f"needs readings of {wanted}"]}))
    for channel in channels:
        try:
            check = check_meter(HourlyLoad.of(series, channel, temperature), settings)
        except CannotForecast as lack:
            own = {FORECAST_MODELS: pa.table({"problem": [str(lack)]})}
            counts["channels_not_forecast"] += 1
        else:
            own = {LOAD_FORECASTS: _hours(check), METER_CHECKS: _days(check), FORECAST_MODELS: _model(check)}
            counts.update(channels_forecast=1, outliers=int(check.findings.outliers.sum()))
        for table, rows in own.items():
            parts[table].append(rows.append_column("channel", pa.repeat(channel, rows.num_rows)))
    tables = {
        table: pa.concat_tables(rows or [pa.table({})], promote_options="permissive")
        for table, rows in parts.items()
    }
    return Output(tables[METER_CHECKS], tables, {ALL_MONTHS: counts})


def _hours(check: MeterCheck) -> pa.Table:
    grid, found, first = check.hourly.grid, check.findings, check.models.first_day
    hours = grid.day >= first
    cells = grid.day[hours] - first, grid.slot[hours]
    values = {
        "measured": check.measured,
        "forecast": found.forecast,
        "ssa_ann": found.by_model[0],
        "ann": found.by_model[1],
        "corrected": found.corrected,
    }
    return pa.table(
        {"timestamp": codec.timestamps(grid.micros[hours]), "is_outlier": found.outliers[cells]}
        | {name: codec.numbers(round_significant(days[cells], 6)) for name, days in values.items()}
    )


def _days(check: MeterCheck) -> pa.Table:
    grid, first = check.hourly.grid, check.models.first_day
    edges = grid.micros[0] + grid.step_micros * np.searchsorted(
        grid.day, np.arange(first, grid.day_count + 1)
    )
    gain, shift, level = 100 * check.findings.weekly.T
    factor, offset = np.full((2, len(gain)), np.nan)
    raised_on: list[date | None] = [None] * len(gain)
    for error in check.findings.errors:
        days, distortion = slice(error.start, error.stop), error.distortion
        raised_on[days] = [grid.dates[first + error.raised]] * len(gain[days])
        if distortion.is_correctable:
            factor[days], offset[days] = 1 / distortion.alpha, 0 - distortion.beta / distortion.alpha
    numbers = {
        "gain_percent": gain,
        "offset_percent": shift,
        "delta_percent": np.hypot(gain, shift),
        "level_percent": level,
        "factor": factor,
        "offset": offset,
    }
    return pa.table(
        {
            "start_time": codec.timestamps(edges[:-1]),
            "end_time": codec.timestamps(edges[1:]),
            "raised_on": pa.array(raised_on, pa.date32()),
        }
        | {name: codec.numbers(round_significant(values, 4)) for name, values in numbers.items()}
    )


def _model(check: MeterCheck) -> pa.Table:
    models, found = check.models, check.findings
    row = {
        "learning_days": int(models.learnt.sum()),
        "forecast_days": len(found.forecast),
        "uses_temperature": models.uses_temperature,
        "ssa_groups": models.spectrum.group_count,
        "mape_percent": check.mape_percent(found.forecast),
        "ssa_ann_mape_percent": check.mape_percent(found.by_model[0]),
        "ann_mape_percent": check.mape_percent(found.by_model[1]),
        "full_scale": models.full_scale,
        "level_limit_percent": 100 * check.level_limit,
    }
    return pa.Table.from_pylist([row])
