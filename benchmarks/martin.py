"""Repeats the experiments of Martín et al. on a study's first feeder, and prints the results beside theirs."""

import argparse
import sys
from pathlib import Path

import pandas as pd

from feeder_pipeline.errors import StudyError
from feeder_pipeline.evaluation.experiments import martin
from feeder_pipeline.in_memory import load_fleet
from feeder_pipeline.ingest.study_folder import load_study
from feeder_pipeline.methods.forecast.check import check_meter
from feeder_pipeline.methods.forecast.hourly import CannotForecast, HourlyLoad, default_channels
from feeder_pipeline.study.forecast_settings import ForecastSettings

LARGER_ERRORS = ((-15, 0), (-8, 0), (0, 0), (8, 0), (15, 0), (0, -8), (0, 8))


def show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n{table.round(2).to_string()}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path, help="a study folder")
    folder = parser.parse_args().study
    series = load_fleet(folder)[0]
    if not (channels := default_channels(series)):
        raise CannotForecast("needs readings of current or power")
    temperature = load_study(folder).temperature_on(series.grid, series.feeder.substation)
    check = check_meter(HourlyLoad.of(series, channels[0], temperature), ForecastSettings())

    forecasts = martin.all_forecasts(check)
    show(f"Accuracy over the last {len(check.measured)} days", martin.accuracy(check.measured, forecasts))
    show("Weeks by the Wilcoxon test", martin.weekly_wilcoxon(check.measured, forecasts))

    weekly, live = martin.weekly_grid(check), martin.live_trials(check, martin.GRID_PERCENT, every=56)
    table = pd.DataFrame({"as published": martin.outcomes(weekly), "live": martin.outcomes(live)}).T
    show("The grid of gain and offset errors, in per cent (published hit rate: 98)", table)
    by_week = [martin.outcomes(trials)["hit_rate"] for _, trials in weekly.groupby("day")]
    print(f"As published, the best week's hit rate is {max(by_week):.1f}%.")
    print(f"The median miss of gain and offset together is {weekly['miss'].median():.1f} points.\n")

    larger = martin.live_trials(check, LARGER_ERRORS, every=14).groupby(["gain", "offset"])
    columns = {"day": "count", "alarm": "sum", "dated": "sum", "error_left_percent": "mean"}
    show("Larger errors, live", larger.agg(columns).rename(columns={"day": "trials"}))
    print(f"Alarms on the untouched readings: {len(check.findings.errors)}")


if __name__ == "__main__":
    try:
        main()
    except StudyError as error:
        sys.exit(str(error))
    except CannotForecast as lack:
        sys.exit(f"The first feeder {lack}.")
