import pytest

from feeder_pipeline.methods.traits import with_traits
from feeder_pipeline.study.method_settings import MethodSettings
from feeder_pipeline.study.topology import Feeder
from feeder_pipeline_tests.builders import make_series

RATED = Feeder("F1", nominal_voltage_kv=13.8, ampacity_amps=400)


def remarks(**channels):
    return with_traits(make_series(feeder=RATED, **channels), MethodSettings())[1]


@pytest.mark.parametrize(
    ("channel", "values", "advice"),
    [
        ("voltage_a_kv", [13_800], 'units = { voltage = "V" }'),
        ("voltage_a_kv", [13.8] * 9 + [13_800], 'units = { voltage = "V" }'),
        ("voltage_a_kv", [0.008], 'units = { voltage = "kV" }'),
        ("voltage_a_kv", [115], "vt_ratio"),
        ("voltage_a_kv", [0.0664], "vt_ratio"),
        ("current_a_amps", [0.15], 'units = { current = "kA" }'),
        ("current_a_amps", [150_000], 'units = { current = "mA" }'),
        ("current_a_amps", [1.9], "ct_ratio"),
        ("power_factor_a", [92, -95], 'units = { power_factor = "%" }'),
        ("active_power_kw", [3.2e6], 'units = { active_power = "W" }'),
        ("active_power_kw", [-3.2], 'units = { active_power = "MW" }'),
        ("reactive_power_kvar", [1.1], 'units = { reactive_power = "Mvar" }'),
        ("apparent_power_kva", [3.4e6], 'units = { apparent_power = "VA" }'),
    ],
)
def test_a_wrong_unit_gets_one_remark_with_its_setting(channel, values, advice):
    [remark] = remarks(**{channel: values})
    assert advice in remark


def test_a_light_load_and_a_rare_wild_reading_raise_no_doubt():
    usual = {"voltage_a_kv": 7.97, "current_a_amps": 9, "power_factor_a": 0.9, "active_power_kw": 190}
    assert remarks(**{channel: [value] * 99 + [value * 1000] for channel, value in usual.items()}) == []
