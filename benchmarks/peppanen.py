"""Repeats the experiment of Peppanen et al. on a study, and prints the results beside theirs."""

import argparse
import sys

from feeder_pipeline.errors import StudyError
from feeder_pipeline.evaluation.experiments.peppanen import repeat_peppanen
from feeder_pipeline.in_memory import load_fleet
from feeder_pipeline.methods.fill.owa import PAPER_ALPHA


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", help="a study folder")
    parser.add_argument("--seed", type=int, default=0, help="chooses the hidden periods")
    options = parser.parse_args()
    result = repeat_peppanen(load_fleet(options.study), seed=options.seed)
    print(
        f"alpha: {result.alpha:.3f} (published: {PAPER_ALPHA:.3f})\n\nMAPE in per cent, and each meter's alpha"
    )
    print(result.mape.groupby("feeder_id").mean().assign(alpha=result.alpha_by_feeder).round(3).to_string())
    print("\nOWA's MAPE minus the other method's, in points")
    print(result.differences().round(2).to_string())


if __name__ == "__main__":
    try:
        main()
    except StudyError as error:
        sys.exit(str(error))
