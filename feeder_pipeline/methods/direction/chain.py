"""The forward-backward algorithm for a chain of two states, without a loop over the samples."""

import numpy as np

from feeder_pipeline.arrays import Floats


def state_probabilities(weights: Floats) -> Floats:
    """The probability of the second state at each sample.

    `weights[i, j, t]` is the weight of going from state i at sample t - 1 to state j at sample t.
    """
    forward = _running_products(weights)
    backward = np.ones_like(forward)
    if weights.shape[2] > 1:
        backward[:, :-1] = _running_products(weights[:, :, :0:-1].swapaxes(0, 1))[:, ::-1]
    both = forward * backward
    return both[1] / (both[0] + both[1])


def _running_products(matrices: Floats) -> Floats:
    """A row of ones times the first 1, 2, 3... matrices, each scaled to a sum of 1.

    Multiplying neighbours in pairs halves the chain, which gives every other result. The rest follow from those.
    """
    count = matrices.shape[2]
    even, odd = matrices[:, :, ::2], matrices[:, :, 1::2]
    before = np.ones((2, even.shape[2]))
    products = np.empty((2, count))
    if count > 1:
        first = even[:, :, : count // 2]
        pairs = first[:, :1] * odd[0] + first[:, 1:] * odd[1]
        products[:, 1::2] = _running_products(pairs / pairs.sum(axis=(0, 1)))
        before[:, 1:] = products[:, 1:-1:2]
    after = before[0] * even[0] + before[1] * even[1]
    products[:, ::2] = after / (after[0] + after[1])
    return products
