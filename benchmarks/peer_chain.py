"""Runs MVDataProcessing's chain on the readings that peer_methods.py saved, and prints its CPU seconds."""

import sys
import time
import warnings

import MVDataProcessing as peer
import numpy as np
import pandas as pd


def main() -> None:
    warnings.simplefilter("ignore")
    saved = np.load(sys.argv[1])
    times = pd.to_datetime(saved["micros"], unit="us").as_unit("ns")
    start, end = times[0].ceil("D").to_pydatetime(), times[-1].floor("D").to_pydatetime()
    tables = [pd.DataFrame(phases.T, times, ["A", "B", "V"]) for phases in np.split(saved["values"], 3)]
    started = time.process_time()
    for table, (lowest, highest) in zip(tables, saved["limits"], strict=True):
        table = peer.DataSynchronization(table, start, end)
        table = peer.RemoveOutliersHardThreshold(table, hard_max=highest, hard_min=lowest)
        table = peer.RemoveOutliersMMADMM(table, allow_negatives=lowest < 0)
        table = peer.PhaseProportionInput(table.interpolate(limit=18))
        peer.NSSCInput(table, start, end).astype(float).interpolate(limit_direction="both")
    print(time.process_time() - started)


if __name__ == "__main__":
    main()
