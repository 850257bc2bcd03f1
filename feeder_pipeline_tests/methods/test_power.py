import numpy as np
import pytest

from feeder_pipeline.methods.power import compute_power
from feeder_pipeline.methods.traits import with_traits
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.series import Traits
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.builders import NAN, make_series


def power(voltage=13.8, current=100, factor=0.9, **options):
    channels = {}
    for quantity, value in (
        (Quantity.VOLTAGE, voltage),
        (Quantity.CURRENT, current),
        (Quantity.POWER_FACTOR, factor),
    ):
        if value is not None:
            channels |= dict(zip(quantity.channels, np.broadcast_to(value, 3)[:, None], strict=True))
    return totals(make_series(**channels, **options))


def totals(series):
    result = compute_power(series)
    return pytest.approx(
        (result.active_kw[0], result.reactive_kvar[0], result.apparent_kva[0]), abs=0.06, nan_ok=True
    )


def test_balanced_power_from_either_kind_of_voltage():
    assert power() == (2151.2, 1041.9, 2390.2)
    assert power(voltage=13.8 / 3**0.5, traits=Traits(line_to_line=False)) == (2151.2, 1041.9, 2390.2)


def test_idle_phases_do_not_count_towards_the_total_power_factor():
    active, _, apparent = power(current=[2.7, 0, 0], factor=[0.76, 1, 1]).expected
    assert active / apparent == pytest.approx(0.76)


def test_a_missing_phase_gives_no_total():
    assert power(current=[100, NAN, 100]) == (NAN, NAN, NAN)


def test_a_negative_power_factor_is_export_or_leading():
    assert power(factor=-0.9) == (-2151.2, 1041.9, 2390.2)
    assert power(factor=-0.9, traits=Traits(negative_pf_is_leading=True)) == (2151.2, -1041.9, 2390.2)


def test_current_alone_gives_apparent_power_at_nominal_voltage():
    assert power(voltage=None, factor=None, feeder=Feeder("F1", nominal_voltage_kv=13.8)) == (
        NAN,
        NAN,
        2390.2,
    )
    assert power(voltage=None, factor=None) == (NAN, NAN, NAN)


def test_measured_power_is_taken_as_it_is():
    assert totals(make_series(active_power_kw=[-300], reactive_power_kvar=[400])) == (-300, 400, 500)
    assert totals(make_series(active_power_kw=[300])) == (300, NAN, NAN)


@pytest.mark.parametrize(
    ("channels", "leading"),
    [
        ({"power_factor_a": [0.95, 0.99, -0.99, -0.97, 0.98]}, True),
        ({"power_factor_a": [0.95, 0.3, -0.4, -0.97, -0.2, 0.5]}, False),
        ({"power_factor_a": [0.99, -0.99], "active_power_kw": [50, -50]}, False),
        ({"power_factor_a": [-0.5, -0.5], "active_power_kw": [50, 50]}, True),
    ],
)
def test_the_meaning_of_the_sign_is_read_from_the_data(channels, leading):
    assert with_traits(make_series(**channels), MethodSettings())[0].traits.negative_pf_is_leading == leading
