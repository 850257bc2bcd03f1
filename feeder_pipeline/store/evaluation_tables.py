"""The tables of the analyses and the benchmark."""

from feeder_pipeline.store.table import Grain, Table, count, number, text

_QUANTITY = {"quantity": text("voltage, current, power_factor, or a kind of power")}
GAP_STATISTICS = Table(
    "gap_statistics",
    "How many gaps each feeder has, by phases lost and length.",
    Grain.FEEDER,
    _QUANTITY
    | {
        "phases_lost": count("1, 2 or 3"),
        "length_samples": count("The length of the gap in steps"),
        "gap_count": count("How many such gaps there are"),
    },
)
MISSING_SHARES = Table(
    "missing_shares",
    "How much of each feeder's quantities is missing or rejected.",
    Grain.FEEDER,
    _QUANTITY
    | {"samples": count("Values due since commissioning"), "missing": count("Those without a reading")},
)
BUS_VOLTAGE = Table(
    "bus_voltage",
    "Each feeder's voltage during the transfers on its bus, against normal.",
    Grain.FEEDER,
    {
        "bus": text("The bus, else the substation, else the feeder"),
        "normal_samples": count("Readings outside transfers"),
        "transfer_samples": count("Readings during transfers"),
        "normal_mean_kv": number("The mean outside transfers"),
        "transfer_mean_pu": number("The mean during transfers, as a share of the normal mean"),
    },
)

_LEVEL = {
    "plan": text("light, from every run, or full, from the benchmark command"),
    "experiment": text("loss_level or gap_length"),
    **_QUANTITY,
    "loss_percent": number("The share of readings hidden"),
    "gap_hours": number("The length of the hidden gaps"),
    "method": text("The filler"),
}
BENCHMARK_RESULTS = Table(
    "benchmark_results",
    "How each filler did on readings that were hidden from it.",
    Grain.STUDY,
    _LEVEL
    | {
        "feeder_id": text("The feeder tested"),
        "repeat": count("Each repeat hides other readings"),
        "gap_source": text("Whose gap statistics were used: the study's or the paper's"),
        "months": text("The months of the stretch"),
        "stretch_days": number("The length of the stretch"),
        "hidden_samples": count("How many readings were hidden"),
        "filled_share": number("The share of those that got an estimate"),
        "r2": number("R²"),
        "mape_percent": number("MAPE, with the divisor kept above a tenth of the mean"),
        "rmse": number("RMSE, in the quantity's unit"),
        "peak_error_percent": number("The mean error of the daily peak"),
        "energy_error_percent": number("The mean error of the daily energy"),
        "band_coverage": number("The share of readings inside their 90% band"),
        "cpu_seconds": number("The time taken; the one column that differs between runs"),
    },
)
BENCHMARK_SUMMARY = Table(
    "benchmark_summary",
    "The means of benchmark_results, and paired t-tests against the naive fill. Times differ between runs.",
    Grain.STUDY,
    _LEVEL
    | {
        "metric": text("A column of benchmark_results"),
        "mean": number("The method's mean"),
        "naive_mean": number("The naive fill's mean on the same gaps"),
        "pairs": count("The pairs tested"),
        "t_statistic": number("Of the method less the naive fill"),
        "p_value": number("Two-sided"),
        "verdict": text("better, worse or no difference at 5%, or not tested"),
    },
)
