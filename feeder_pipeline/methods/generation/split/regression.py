"""How much generation follows a driver, and how that grows."""

from typing import NamedTuple

import numpy as np

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.methods.generation.split.seasons import Seasons

# From knot to knot, capacity usually changes by about this share. The tails are long, for a new plant.
USUAL_GROWTH = 0.04
# About this many hours in a row have the same error, and so count as one.
HOURS_ALIKE = 8


class Response(NamedTuple):
    weights: Floats
    explained: Floats
    """The anomalies of the generation."""
    target: Floats
    """Those of the net load, negated and without what the other rows explain."""

    def correlation(self, where: Mask) -> float:
        explained, target = self.explained[where], self.target[where]
        return float(
            explained @ target / max(float(np.linalg.norm(explained) * np.linalg.norm(target)), 1e-300)
        )


def respond(anomalies: Floats, drivers: Floats, others: Floats) -> Response:
    """Least squares in which each driver can only lower the net load, and the other rows may do either."""
    from scipy.optimize import nnls

    rows = np.vstack([-anomalies, drivers])
    if len(others):
        rows = rows - np.linalg.lstsq(others @ others.T, others @ rows.T, rcond=1e-9)[0].T @ others
    weights = nnls(rows[1:].T, rows[0], maxiter=1000)[0]
    return Response(weights, weights @ rows[1:], rows[0])


def growth(response: Response, seasons: Seasons) -> Floats:
    """By knot, the factor on the weights. Dull weeks tell little, so they follow those around them."""
    explained, target = response.explained, response.target
    energy, products = seasons.sums(explained**2), seasons.sums(explained * target)
    own = seasons.by_sample(products / np.maximum(energy, 1e-300))
    noise = seasons.sums((explained * (target - own * explained)) ** 2) / np.maximum(energy, 1e-300)
    noise = HOURS_ALIKE * np.maximum(noise, 0.25 * noise @ energy / energy.sum() + 1e-9 * energy.mean())
    differences = np.diff(np.eye(seasons.count), axis=0)
    factors, stiffness = np.ones(seasons.count), np.full(seasons.count - 1, (3 * USUAL_GROWTH) ** -2)
    for _ in range(6):
        system = np.diag(energy / noise) + differences.T @ (stiffness[:, None] * differences)
        factors = np.linalg.solve(system, products / noise)
        stiffness = 1 / (USUAL_GROWTH**2 + np.diff(factors) ** 2 / 2)
    return np.maximum(factors, 0)


def without_level(rows: Floats, known: Mask, width: int) -> Floats:
    """Less the mean of the `width` samples around each."""
    from scipy.ndimage import uniform_filter1d

    counts = np.maximum(uniform_filter1d(known.astype(float), width), 1e-9)
    return (rows - uniform_filter1d(rows, width) / counts) * known
