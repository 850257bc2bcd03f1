"""Choosing which readings to hide from a filler. Masks are channels by samples, for one quantity."""

import numpy as np

from feeder_pipeline.arrays import Ints, Mask, mark_runs, run_positions
from feeder_pipeline.evaluation.gap_statistics import ALL_PHASES, GapDistribution


def hide_share(readings: Mask, gaps: GapDistribution, rng: np.random.Generator, *, share: float) -> Mask:
    """Hide exactly this share of the readings, to the nearest one, with gaps drawn from a distribution.

    Gaps start anywhere, may overlap, and wrap around the end so that every reading is equally at risk.
    The last one is cut short where the share is reached.
    """
    if not 0 <= share <= 1:
        raise ValueError(f"A loss level is a share between 0 and 1, not {share}.")
    left, wanted = readings.flatten(), round(share * np.count_nonzero(readings))
    while wanted:
        cells = _draw_cells(readings.shape, gaps, rng)
        cells = _first_occurrences(cells[left[cells]], left.size)[:wanted]
        left[cells] = False
        wanted -= len(cells)
    return readings & ~left.reshape(readings.shape)


def hide_gaps_of_length(readings: Mask, rng: np.random.Generator, *, length: int, share: float) -> Mask:
    """Hide all phases in gaps of one length: as many as make up about this share, and at least one.

    The gaps are spread over the stretch, and touch neither each other nor its ends.
    """
    size = readings.shape[1]
    count = min(max(round(share * size / length), 1), size // (length + 2))
    if not count:
        return np.zeros_like(readings)
    room = size // count
    starts = np.arange(count) * size // count + rng.integers(1, room - length, count)
    return readings & mark_runs(starts, starts + length, size)


def _draw_cells(shape: tuple[int, ...], gaps: GapDistribution, rng: np.random.Generator) -> Ints:
    """The flat positions, gap after gap, of enough gaps to cover the stretch about once."""
    channels, size = shape
    possible = np.minimum(gaps.lengths, size)
    count = int(size / (possible @ gaps.length_shares)) + 1
    lengths = rng.choice(possible, count, p=gaps.length_shares)
    phases = rng.choice(ALL_PHASES, count, p=gaps.phase_shares) + 1
    starts = rng.integers(size, size=count)
    # Of three phases, any one or two are consecutive when counted round from a random first.
    lost = (np.arange(channels) + rng.integers(channels, size=(count, 1))) % channels < phases[:, None]
    cells = run_positions(starts, starts + lengths)[:, None] % size + np.arange(channels) * size
    return cells[np.repeat(lost, lengths, axis=0)]


def _first_occurrences(cells: Ints, size: int) -> Ints:
    order = np.arange(len(cells))
    first = np.full(size, len(cells))
    np.minimum.at(first, cells, order)
    return cells[first[cells] == order]
