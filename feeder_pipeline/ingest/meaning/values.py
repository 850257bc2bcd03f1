"""What the cells of a column say about it. Most judgements need only its first rows."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.ingest.tables.numbers import read_numbers, split_units

Sample = Sequence[str]
"""The first cells of a column, without the empty ones."""
MIN_TO_JUDGE = 8
MIN_CORRELATION = 0.8
_NUMBER = r"^\s*[-+(−]?[.,]?\d"
_FLAG = r"(?i)^\s*([01]([.,]0+)?|true|false|on|off|yes|no)\s*$"


def numbers_in(sample: Sample) -> Floats:
    """Good enough to judge by: the decimal mark is not settled yet."""
    cells = split_units(pa.array(sample, pa.string()))[0]
    values = read_numbers(cells, decimal="." if any("." in cell for cell in sample) else ",").values
    return values[~np.isnan(values)]


def typical_size(sample: Sample) -> float:
    values = numbers_in(sample)
    return float(np.median(np.abs(values))) if len(values) else np.nan


def is_measured(column: pa.Array) -> Mask:
    """Where a cell holds a number that a flag could not."""
    cells = column.cast(pa.string()).fill_null("")
    found = pc.and_not(pc.match_substring_regex(cells, _NUMBER), pc.match_substring_regex(cells, _FLAG))
    return found.to_numpy(zero_copy_only=False)


def shows_a_measurement(sample: Sample) -> bool:
    return any(re.match(_NUMBER, cell) and not re.match(_FLAG, cell) for cell in sample)


def holds_flags(sample: Sample) -> bool:
    return bool(sample) and all(re.match(_FLAG, cell) for cell in sample)


def counts_rows(sample: Sample) -> bool:
    """Whether whole numbers mostly go up or down by one, as record, period and hour numbers do."""
    if len(sample) < MIN_TO_JUDGE or not all(map(str.isdecimal, sample)):
        return False
    steps = np.diff(numbers_in(sample))
    return bool(len(steps) and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.9)


def could_be_load(sample: Sample) -> bool:
    """Mostly numbers, and no flags, counter, or one whole number throughout such as a year or an account."""
    values = numbers_in(sample)
    is_fixed = len(values) >= MIN_TO_JUDGE and len(set(sample)) == 1 and sample[0].isdecimal()
    return (
        2 * len(values) > len(sample)
        and shows_a_measurement(sample)
        and not (is_fixed or counts_rows(sample))
    )


def could_be_power_factor(sample: Sample) -> bool:
    """A few distinct numbers out of range may be codes for a bad reading."""
    if any(re.match(r"[-+(]?0?[.,]\d", cell) for cell in sample):
        return True
    sizes = np.unique(np.abs(numbers_in(sample)))
    return len(sizes) < MIN_TO_JUDGE or bool(np.median(sizes) <= 100)


def move_together(first: Sample, second: Sample) -> bool:
    """Whether two columns rise and fall with each other. A register counts by its steps."""
    one, other = numbers_in(first), numbers_in(second)
    if len(one) != len(other) or len(one) < MIN_TO_JUDGE:
        return False
    one, other = (np.diff(each) if (np.diff(each) >= 0).all() else each[1:] for each in (one, other))
    return bool(one.std() and other.std() and np.corrcoef(one, other)[0, 1] > MIN_CORRELATION)
