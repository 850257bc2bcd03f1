"""The tables of the backtests behind clean_series."""

from feeder_pipeline.store.table import Column, Grain, Table, count, number, text

_CASE = {
    "quantity": text("voltage, current, power_factor, or a kind of power"),
    "survives": text("The best evidence left in the gap: phases, quantities, neighbours, or only history"),
    "gap_hours": number("The longest gap of the class; the last class takes longer ones too"),
}
_ERROR = {
    "error_percent": number("The mean absolute error on hidden readings, in per cent of the mean reading")
}

FILL_MODELS = Table(
    "fill_models",
    "How each kind of gap of each feeder is filled, and how well that did in the backtest.",
    Grain.FEEDER,
    _CASE
    | {"method": text("The method chosen, as named in edits")}
    | _ERROR
    | {
        "rival": text("The filler that was blended in, if any"),
        "rival_weight": number("Its share of the blend"),
        "band": number("Half the 90% band, in multiples of the usual residual at that time of day and year"),
        "tested_samples": count("The hidden readings; with none, the band is extended from shorter gaps"),
        "samples_to_fill": count("The feeder's missing values of this kind"),
        "donors": Column("VARCHAR[]", "The feeders that the context fill draws on, most alike first"),
    },
)
FILL_BACKTESTS = Table(
    "fill_backtests",
    "Each candidate's error in each feeder's backtest.",
    Grain.FEEDER,
    _CASE | {"method": text("The filler")} | _ERROR,
)
