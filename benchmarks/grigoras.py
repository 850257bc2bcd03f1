"""Repeats the experiment of Grigoras et al. on a study, and prints the results beside theirs."""

import argparse
import sys

from feeder_pipeline.errors import StudyError
from feeder_pipeline.evaluation.experiments.grigoras import repeat_grigoras, summarise
from feeder_pipeline.in_memory import load_fleet


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", help="a study folder")
    results = repeat_grigoras(load_fleet(parser.parse_args().study))
    print("MAPE in per cent over the test days")
    print(summarise(results).round(2).to_string())
    print(f"\nMedian k: {results.loc[results['method'] == 'knn', 'k'].median():g} (published: 4)")


if __name__ == "__main__":
    try:
        main()
    except StudyError as error:
        sys.exit(str(error))
