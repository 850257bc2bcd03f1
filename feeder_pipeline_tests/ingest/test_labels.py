import pytest

from feeder_pipeline.ingest.meaning.labels import describe
from feeder_pipeline.study.channels import CHANNELS

# heading: quantity, phase, unit, feeder
LABELS = {
    "Ia": "current a - ",
    "K W": "active_power - kW ",
    "IL1 (A)": "current a A ",
    "I_L3 [kA]": "current c kA ",
    "IB A": "current b A ",
    "Is": "current b - ",
    "IV": "current c - ",
    "L2 Current": "current b - ",
    "PhaseC_Amps": "current c A ",
    "Amps B": "current b A ",
    "CurrentA": "current a - ",
    "Corrente Fase V (A)": "current c A ",
    "Corriente R": "current a - ",
    "Strom L2": "current b - ",
    "Van": "voltage a - ",
    "VCA (kV)": "voltage c kV ",
    "VV": "voltage c - ",
    "VA": "voltage a - ",
    "U L2-L3 (V)": "voltage b V ",
    "U12": "voltage a - ",
    "UL1-N": "voltage a - ",
    "Tensão B (kV)": "voltage b kV ",
    "V - Fase A (V)": "voltage a V ",
    "Spannung L3 [V]": "voltage c V ",
    "kV B": "voltage b kV ",
    "cos phi L1": "power_factor a - ",
    "cosφ 2": "power_factor b - ",
    "FPV": "power_factor c - ",
    "PF A (%)": "power_factor a % ",
    "Fator de Potência B": "power_factor b - ",
    "Power Factor C": "power_factor c - ",
    "MW": "active_power - MW ",
    "Potência Ativa (kW)": "active_power - kW ",
    "Wirkleistung [W]": "active_power - W ",
    "Q (kVAr)": "reactive_power - kvar ",
    "Potencia reactiva Mvar": "reactive_power - Mvar ",
    "S (VA)": "apparent_power - VA ",
    "Load (A)": "current - A ",
    "Feeder 1 MW": "active_power - MW Feeder 1",
    "B (MW)": "active_power - MW B",
    "Adamstown 11 kV MW": "active_power - MW Adamstown 11 kV",
    "SUB1.FDR07.IB.PV": "current b - SUB1.FDR07",
    "Feeder 2 Current A": "current a - Feeder 2",
    "Power Station (kW)": "active_power - kW Power Station",
    "MW North 7": "active_power - MW North 7",
    "Current North (A)": "current - A North",
    "T1 MW": "active_power - MW T1",
    "Load 2 (kW)": "active_power - kW Load 2",
    "F1_Ia": "current a - F1",
}


def shown(label):
    phase = "-" if label.phase is None else "abc"[label.phase]
    return f"{label.quantity} {phase} {label.unit.name if label.unit else '-'} {label.feeder}"


@pytest.mark.parametrize("text", LABELS)
def test_headings(text):
    assert shown(describe(text)) == LABELS[text]


@pytest.mark.parametrize("channel", CHANNELS)
def test_the_plain_names_mean_themselves(channel):
    label = describe(channel.upper())
    assert label.quantity.channels[label.phase or 0] == channel


@pytest.mark.parametrize(
    "text",
    [
        "Ia Max",
        "In",
        "Neutral current",
        "Current Phi AN",
        "THD Va (%)",
        "F1.IA.Q",
        "Frequency (Hz)",
        "Load (%)",
        "North",
        "Forecast MW",
        "Ia (kV)",
        "",
    ],
)
def test_what_is_not_a_reading(text):
    assert describe(text) is None
