import pytest

from feeder_pipeline.pipeline.stages.typical_profiles import tabulate_profiles
from feeder_pipeline.reporting.plots import plot_dendrogram, plot_typical_profiles, to_png
from feeder_pipeline.study.paper_fill_settings import FuzzyProfileSettings
from feeder_pipeline_tests.builders import make_series
from feeder_pipeline_tests.methods.test_grigoras_fill import WORKDAY, weeks
from feeder_pipeline_tests.studies import value


def test_a_run_stores_the_tree_the_days_and_the_profiles_and_plots_them(finished):
    def of_a(what, table):
        return value(finished, f"SELECT {what} FROM {table} WHERE feeder_id = 'A'")

    days = of_a("count(*)", "typical_profile_days")
    assert 80 < days < 91
    assert (
        of_a("count(*) + 1", "typical_profile_tree") == of_a("max(day_count)", "typical_profile_tree") == days
    )
    assert of_a("sum(day_count)", "typical_profiles") == of_a("count(profile)", "typical_profile_days")
    assert of_a("avg(list_avg(mean))", "typical_profiles") == pytest.approx(1)
    assert of_a("bool_and(x1[9] <= x2[9] AND x2[9] <= x3[9] AND x3[9] <= x4[9])", "typical_profiles")
    assert len(list((finished / "output" / "plots").glob("typical_profile*.png"))) == 2


@pytest.mark.parametrize(
    ("channels", "groups", "links"),
    [
        ({"active_power_kw": weeks(2).ravel()}, 2, 13),
        ({"current_a_amps": WORKDAY}, 1, 0),
        ({"voltage_a_kv": WORKDAY}, 0, 0),
    ],
)
def test_plots_show_every_group_and_merge_under_any_name(channels, groups, links):
    rows = tabulate_profiles(make_series(**channels), FuzzyProfileSettings()).rows
    profiles, days, tree = (table.to_pandas() for table in rows.values())
    curves, dendrogram = (
        plot_typical_profiles(profiles, feeder_id="$x_$"),
        plot_dendrogram(tree, days, feeder_id="$x_$"),
    )
    assert sum(len(axes.lines) for axes in curves.axes[1:]) == groups
    assert sum(len(axes.collections[0].get_segments()) for axes in dendrogram.axes) == links
    assert all(to_png(figure).startswith(b"\x89PNG") for figure in (curves, dendrogram))
