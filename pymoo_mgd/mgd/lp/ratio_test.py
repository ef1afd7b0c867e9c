"""The long-step ratio test of the dual simplex, for a batch that is the last axis."""

import numpy as np

from ...core.arrays import Floats, Indices, Mask

_NARROW = 8  # up to this many variables, comparing all pairs is faster than sorting


def ratio_test(prices: Floats, repairs: Floats, needed: Floats) -> tuple[Indices, Mask, Mask]:
    """The cheapest variables flip to their other bound, until one can do the rest and enters.

    Args:
        prices: What a unit of repair costs by each variable (k, N). Not negative.
        repairs: How much each variable (k, N) repairs by flipping.
        needed: The repair (N,) that each program needs.

    Returns:
        The flat index (N,) of the entering variable, the variables (k, N) that come before it,
        and whether all of them together would be enough.
    """
    width, count = prices.shape
    each = np.arange(count)
    # Positive floats order as their bits do. With each variable's number in the lowest bits,
    # there are no ties, and a plain sort does the work of the much slower argsort.
    number_bits = (1 << width.bit_length()) - 1
    keys = prices.view(np.int64) & ~number_bits
    keys |= np.arange(width)[:, None]
    if width <= _NARROW:
        before = np.einsum("jn,jkn->kn", repairs, keys[:, None] <= keys) < needed
        last = keys.max(axis=0)
        entering = np.maximum(keys, last * before).min(axis=0)
        return (entering & number_bits) * count + each, before, ~before.all(axis=0)
    ordered = keys.T.copy()
    ordered.sort()
    order = (ordered & number_bits) * count + each[:, None]
    suffices = repairs.take(order).cumsum(axis=1) >= needed[:, None]
    place = suffices.argmax(axis=1) + width * each
    return order.take(place), keys < ordered.take(place), suffices[:, -1]
