"""The tables of the association rules."""

from feeder_pipeline.store.table import Grain, Table, count, number, text

ASSOCIATION_RULES = Table(
    "association_rules",
    "The rules between V, I, P and Q, of the feeders that use them or have mine = true under [detect.rules].",
    Grain.FEEDER,
    {
        "rank": count("1 for the feeder's most confident rule. Of the rules that match, the first applies"),
        "rule": text("The rule as a sentence. Voltage and current are means over the phases"),
        "support": number("The share of the mined instants at which all of the sentence holds"),
        "confidence": number("The same, as a share of those at which its condition holds"),
        "quantity": text("What the rule is about: voltage, current, active_power or reactive_power"),
        "low": number("The lower end of the interval that it expects, in the sentence's unit"),
        "high": number("The upper end"),
        "accepted": text(
            "Every range that history shows under the condition; only a reading outside breaks it"
        ),
    },
)
