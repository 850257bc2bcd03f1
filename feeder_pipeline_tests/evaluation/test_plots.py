import pandas as pd
import pytest

from feeder_pipeline.evaluation.bus_voltage import compare_bus_voltage
from feeder_pipeline.evaluation.gap_statistics import count_gaps, missing_shares
from feeder_pipeline.evaluation.significance import compare_with_naive
from feeder_pipeline.reporting import plots
from feeder_pipeline_tests.builders import HOUR
from feeder_pipeline_tests.evaluation.test_bus_voltage import row
from feeder_pipeline_tests.evaluation.test_gap_statistics import DAMAGED
from feeder_pipeline_tests.evaluation.test_protocol import daily_load, run

pytestmark = pytest.mark.filterwarnings("error")
BROKEN_MATH = r"$\nonsense{$"


def heights(figure):
    return [bar.get_height() for bar in figure.axes[0].patches]


def test_bars_are_shares_of_the_gaps():
    counts = count_gaps(DAMAGED)
    assert heights(plots.plot_gaps_by_phases(counts)) == [50, 25, 25]
    assert heights(plots.plot_gaps_by_length(counts, step=HOUR)) == [75, 25]


@pytest.mark.parametrize(("count", "named"), [(2, True), (30, False)])
def test_names_stay_text_and_give_way_in_a_large_fleet(count, named):
    names = [f"{BROKEN_MATH}{number}" for number in range(count)]
    shares = pd.concat(missing_shares(daily_load(1, name)) for name in names)
    buses = compare_bus_voltage(pd.concat(row(name, name, 10, 10) for name in names))
    for figure in (plots.plot_gaps_by_feeder(shares), plots.plot_bus_voltage(buses)):
        assert plots.to_png(figure).startswith(b"\x89PNG")
        assert ([label.get_text() for label in figure.axes[0].get_yticklabels()] == names) == named


def test_benchmark_plots_have_a_panel_per_metric_or_experiment():
    comparison = compare_with_naive(run(daily_load(14)))
    assert len(plots.plot_benchmark_by_loss_level(comparison).axes) == 3
    assert plots.plot_benchmark_by_gap_length(comparison).axes[2].get_ylabel() == "RMSE, active power (kW)"
    first, second = (plots.to_png(plots.plot_benchmark_summary(comparison)) for _ in range(2))
    assert first == second


def test_empty_tables_give_a_notice():
    counts, comparison = count_gaps(daily_load(1)), compare_with_naive(run())
    figures = [
        plots.plot_gaps_by_phases(counts),
        plots.plot_gaps_by_length(counts, step=HOUR),
        plots.plot_gaps_by_feeder(missing_shares(DAMAGED)[:0]),
        plots.plot_bus_voltage(compare_bus_voltage(row("A", "1", 0, 0))),
        plots.plot_benchmark_by_loss_level(comparison),
        plots.plot_benchmark_summary(comparison),
    ]
    assert all(not figure.axes and len(figure.texts) == 2 for figure in figures)
