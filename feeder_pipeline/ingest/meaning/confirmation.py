"""Asks the values of a table's columns whether their headings mean what they seem to."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from feeder_pipeline.ingest.meaning import values
from feeder_pipeline.ingest.meaning import words as w
from feeder_pipeline.ingest.meaning.channels import BY_SETTING, Candidates, label_of
from feeder_pipeline.ingest.meaning.conversion import unit_in_cells
from feeder_pipeline.ingest.meaning.labels import Guess, Label
from feeder_pipeline.ingest.meaning.roles import role_key
from feeder_pipeline.ingest.meaning.siblings import settled
from feeder_pipeline.ingest.tables.table import Table
from feeder_pipeline.study.channels import CHANNELS, Quantity
from feeder_pipeline.study.units import Unit


def confirmed_labels(
    table: Table, positions: Sequence[int], samples: Sequence[values.Sample], units: Mapping[int, Unit]
) -> Candidates:
    """Of the columns at these positions, those that hold readings. `units` are those that unit columns give."""
    names = {at: table.headings[at] for at in positions if table.headings[at]}
    labels = {}
    for at, heading in names.items():
        unit = units.get(at) or unit_in_cells(pa.array(samples[at], pa.string()))
        label = label_of(table.source, heading, unit)
        if label and (heading in CHANNELS or _fits(heading, label, samples[at])):
            labels[at] = label
    doubted = {at for at, label in labels.items() if _lacks_measurements(label, samples[at])}
    for at in _never_measured(table, doubted):
        del labels[at]
    return settled(names, labels, {at: samples[at] for at in names})


def _fits(heading: str, label: Label, sample: values.Sample) -> bool:
    if label.feeder and role_key(heading) in w.FILLING:
        return False
    if label.quantity is Quantity.POWER_FACTOR and BY_SETTING not in label.words:
        return values.could_be_power_factor(sample)
    is_vague = label.guess is Guess.LETTER or (label.unit is None and label.phase is None)
    return BY_SETTING in label.words or not (is_vague and label.feeder and values.counts_rows(sample))


def _lacks_measurements(label: Label, sample: values.Sample) -> bool:
    """Whether the first cells speak against the heading. Zeros alone do not: the feeder may be off."""
    if values.shows_a_measurement(sample) or (BY_SETTING in label.words and not label.feeder):
        return False
    if label.guess is Guess.LETTER or w.words_in(label.feeder) & w.ALARMS:
        return True
    if label.quantity is Quantity.POWER_FACTOR and values.holds_flags(sample):
        return False
    is_vague = label.unit is None and label.phase is None
    if sample and not any(cell[0].isdigit() for cell in sample):
        return bool(label.feeder) or is_vague
    has_ones = len(sample) >= values.MIN_TO_JUDGE and any(cell[0] == "1" for cell in sample)
    return has_ones and label.unit is None and (bool(label.feeder) or is_vague)


def _never_measured(table: Table, doubted: set[int]) -> set[int]:
    """Reads on, since a feeder may be off or its readings bad for the first days of a file."""
    for chunk in table.chunks() if doubted else ():
        doubted = {at for at in doubted if not values.is_measured(chunk.columns[at]).any()}
        if not doubted:
            break
    return doubted
