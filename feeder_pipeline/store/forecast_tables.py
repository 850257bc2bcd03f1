"""The tables of the day-ahead forecast and of meter errors."""

from feeder_pipeline.store.table import Column, Grain, Table, count, flag, moment, number, text

_CHANNEL = {"channel": text("The load channel, whose unit the values have")}
_ERROR = {
    "factor": number(
        "The true load is value * factor + offset. NULL if the meter no longer follows the load"
    ),
    "offset": number("In the channel's unit"),
}

LOAD_FORECASTS = Table(
    "load_forecasts",
    "The day-ahead forecast of each hour after the learning period. Filled by `feeder-pipeline forecast`.",
    Grain.FEEDER,
    _CHANNEL
    | {
        "timestamp": moment("The start of the hour"),
        "measured": number("The hour's mean in outlier_masked_series"),
        "forecast": number("The weighted mean of the two models"),
        "ssa_ann": number("Model 1: a network for each SSA component"),
        "ann": number("Model 2: one network for the whole series"),
        "is_outlier": flag("Whether the hour does not fit its day's principal components"),
        "corrected": number("The reading without meter errors, or the forecast for an outlier or a gap"),
    },
)
FORECAST_MODELS = Table(
    "forecast_models",
    "How well each channel was forecast, or why it was not.",
    Grain.FEEDER,
    _CHANNEL
    | {
        "problem": text("What the channel lacks; the later columns are then NULL"),
        "learning_days": count("The days that the networks learnt from"),
        "forecast_days": count("The days that were forecast and checked"),
        "uses_temperature": flag("Whether temperature was an input"),
        "ssa_groups": count("The SSA components, without the residual"),
        "mape_percent": number("The weighted forecast's error against `measured`"),
        "ssa_ann_mape_percent": number("That of model 1"),
        "ann_mape_percent": number("That of model 2"),
        "full_scale": number("The largest hourly load of the learning days"),
        "level_limit_percent": number("The least error of level that can raise an alarm on this channel"),
    },
)
METER_CHECKS = Table(
    "meter_checks",
    "For each forecast day, the week up to it against a forecast that has not seen that week.",
    Grain.FEEDER,
    _CHANNEL
    | {
        "start_time": moment("The start of the local day"),
        "end_time": moment("Its end"),
        "gain_percent": number("The filtered gain error, alpha - 1"),
        "offset_percent": number("The filtered offset, in per cent of full scale"),
        "delta_percent": number("The root of the sum of their squares"),
        "level_percent": number("How far the week's median day lies above the forecast"),
        "raised_on": Column("DATE", "If the day is part of a meter error, the day of the alarm"),
    }
    | _ERROR,
)
METER_ERRORS = Table(
    "meter_errors",
    "Lasting gain and offset errors. They change no other table until you add their line to overrides.csv.",
    Grain.FEEDER,
    _CHANNEL
    | {
        "start_time": moment("The start of the first day that is off"),
        "end_time": moment("The end of the last; NULL if the error lasts"),
        "raised_on": Column("DATE", "The day on which it had lasted long enough for an alarm"),
        "level_percent": number("How far the readings typically lay above the forecast"),
    }
    | _ERROR
    | {"override": text("The line of overrides.csv that would correct it")},
)
