"""A CT ratio, a VT ratio or a unit that changes. It is reported, and never corrected unasked."""

from datetime import timedelta

import numpy as np

from feeder_pipeline.arrays import Floats, Ints, Mask, find_runs
from feeder_pipeline.methods.detect.base import DetectContext, Event
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.grid import Grid
from feeder_pipeline.study.reasons import Reason
from feeder_pipeline.study.series import FeederSeries

WATCHED = (Quantity.VOLTAGE, Quantity.CURRENT, Quantity.ACTIVE_POWER, Quantity.APPARENT_POWER)
LASTING, COMPARED = timedelta(days=3), timedelta(days=7)
# A transfer can triple a small load too. So a change that ends within this time needs the factor squared.
LONGEST_TRANSFER = timedelta(days=30)
# The share of hours, on each side, that must be nearer to their own side's level.
MIN_SEPARATION = 0.95
# Real load changes little from one hour to the next compared with its size. Converter noise does not.
MAX_ROUGHNESS = 0.35
UNIT_TOLERANCE = 0.2


def find_ratio_changes(series: FeederSeries, context: DetectContext) -> list[Event]:
    """Find where live readings become several times larger or smaller, for days. The size is that factor."""
    grid, least = series.grid, np.log(context.settings.ratio_changes.min_factor)
    found: list[Event] = []
    for row in series.rows(*WATCHED):
        for start, stop, factor in _changed_spans(np.abs(series.evidence[row]), grid, least):
            channels = (series.channels[row],)
            for index, other in enumerate(found):
                same_time = max(abs(other.start - start), abs(other.stop - stop)) <= grid.slots_per_day / 4
                if same_time and other.size and abs(np.log(factor / other.size)) < UNIT_TOLERANCE:
                    found[index] = other._replace(channels=other.channels + channels)
                    break
            else:
                change = f"{factor:,.1f} times" if factor > 1 else f"1/{1 / factor:,.1f} of"
                evidence = f"readings become {change} what they were: a changed CT or VT ratio, or unit"
                event = Event(Reason.METER_ERROR, start, stop, channels, factor, evidence)
                found.append(event._replace(rejected=False, needs_review=True, factor=1 / factor))
    return found


def _changed_spans(sizes: Floats, grid: Grid, least: float) -> list[tuple[int, int, float]]:
    """The spans whose level is far from that of the start, each with its factor."""
    stride = max(grid.samples(timedelta(hours=1)), 1)
    at = np.flatnonzero(sizes > 0)
    logs, per_day = np.log(sizes[at[::stride]]), max(grid.slots_per_day // stride, 1)
    width, lasting = COMPARED.days * per_day, LASTING.days * per_day
    if len(logs) < 2 * lasting:
        return []
    totals, edges = np.append(0, np.cumsum(logs)), np.arange(lasting, len(logs) - lasting + 1)
    steps = (totals[edges + lasting] - 2 * totals[edges] + totals[edges - lasting]) / lasting
    spans, level, since = [], 0.0, 0
    for first, last in np.transpose(find_runs(np.abs(steps) > 0.8 * least)):
        edge = edges[first + np.abs(steps[first:last]).argmax()]
        before, after = logs[max(edge - width, 0) : edge], logs[edge : edge + width]
        step = float(np.median(after) - np.median(before))
        if abs(step) < least or not _is_clean_step(before, after):
            continue
        position = _exact_edge(sizes, at[max(edge - 6, 0) * stride : (edge + 6) * stride], step)
        if level and (abs(level) >= 2 * least or (position - since) * grid.step > LONGEST_TRANSFER):
            spans.append((since, position, _as_factor(level)))
        level, since = level + step if abs(level + step) >= least / 2 else 0.0, position
    return spans + ([(since, grid.size, _as_factor(level))] if level else [])


def _is_clean_step(before: Floats, after: Floats) -> bool:
    middle, rises = (np.median(before) + np.median(after)) / 2, np.median(after) > np.median(before)
    on_own_side: tuple[Mask, Mask] = ((before < middle) == rises, (after > middle) == rises)
    return all(side.mean() >= MIN_SEPARATION for side in on_own_side) and all(
        np.median(np.abs(np.diff(side))) < MAX_ROUGHNESS for side in (before, after)
    )


def _exact_edge(sizes: Floats, near: Ints, step: float) -> int:
    logs = np.log(sizes[near])
    centred = np.sign(step) * (logs - (logs[0] + logs[-1]) / 2)
    return int(near[min(int(np.cumsum(centred).argmin()) + 1, len(near) - 1)])


def _as_factor(level: float) -> float:
    """Near a thousand or a million, a unit has changed, and the factor is exact."""
    thousands = round(level / np.log(1000))
    is_unit = thousands and abs(level - thousands * np.log(1000)) < UNIT_TOLERANCE
    return 1000.0**thousands if is_unit else float(np.exp(level))
