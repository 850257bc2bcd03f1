"""The words of headings and tags in English, Portuguese, Spanish and German: lower case, without accents."""

import unicodedata

from feeder_pipeline.study.channels import Quantity


def folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold()).replace("φ", "phi")
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NAMES = {
    Quantity.VOLTAGE: "u voltage voltages tensao tension voltaje voltagem spannung vrms urms",
    Quantity.CURRENT: "i current currents corrente corriente intensidad strom stromstarke irms amperage",
    Quantity.POWER_FACTOR: "pf fp fdp dpf cos cosphi cosfi factor fator powerfactor leistungsfaktor",
    Quantity.ACTIVE_POWER: "p active real ativa ativo activa wirkleistung wirkarbeit wirkenergie activepower realpower",
    Quantity.REACTIVE_POWER: "q reactive reativa reativo reactiva blindleistung blindarbeit reactivepower",
    Quantity.APPARENT_POWER: "apparent aparente scheinleistung apparentpower",
}
QUANTITIES = {word: quantity for quantity, names in _NAMES.items() for word in names.split()}
SYMBOLS = words("i v u p q s pf fp cos cosphi kv kw mw kvar mvar kva mva amps volts")
"""What can be written in one word with a phase, as in IL1."""
ANY_POWER = words(
    "power load demand potencia pot carga demanda leistung last lastgang "
    "energy energia energie consumption consumo verbrauch"
)

PHASE_WORDS = words("phase ph fase phs leiter")
PHASES = {
    name: phase
    for phase, names in enumerate(("a r 1 l1", "b s 2 l2", "c t 3 l3 v"))
    for name in names.split()
}
PAIRS = {
    name: phase
    for phase, names in enumerate(("ab rs 12 l12 l1l2", "bc bv st 23 l23 l2l3", "ca ac tr rt 31 13 l31 l3l1"))
    for name in names.split()
}
NEUTRAL = words("n ln neutral neutro")
IMPORT = words("import imported delivered del importada bezug")
EXPORT = words("export exported received rec exportada einspeisung")
MEAN = words("avg average mean med media medio promedio mittel mittelwert")
FILLING = MEAN | words(
    "total tot sum summe gesamt 3ph 3p trifasica net inst instantaneous rms mag magnitude derived measured meas "
    "value val pv cv valor wert reading interval de da do of to ll line"
)
OTHER_MEASURES = words(
    "min max minimum maximum minimo maximo minima maxima peak pico angle ang angulo winkel deg thd harmonic "
    "unbalance imbalance seq sequence ground earth residual in ig i0 3i0 vn v0 ng freq frequency hz temp temperature "
    "forecast limit rating setpoint std"
)
"""Columns that hold something other than the reading, whatever else their heading says."""
