"""The backward passes that turn a traced output into rows of a Jacobian."""

from typing import Any

import autograd.numpy as anp
import numpy as np

from ..arrays import Floats
from .functions import lift
from .internals import add_outgrads, getval, isbox, node_of, shares, toposort


def differentiate(output: Any, root: Any, shape: tuple[int, int, int]) -> tuple[Floats, Floats]:
    """The values (N, size) and the Jacobians, of this shape (N, size, n), of one output.

    Points do not interact, so one pass gives one column's gradient at all of them.
    """
    output, (count, size, n) = lift(output), shape
    J = np.zeros(shape)
    if not isbox(output):
        return np.reshape(np.asarray(output, float), (count, size)), J
    if output.dtype.kind != "f":
        raise TypeError("traced values ended up in an array of objects or complex numbers")
    if output.shape != (count, size):
        output = anp.reshape(output, (count, size))
    nodes = list(toposort(node_of(output)))
    for column in range(size):
        seed = np.zeros((count, size))
        seed[:, column] = 1.0
        gradient = _backward(nodes, root, seed, careful=False)
        if np.isnan(gradient).any():
            gradient = _backward(nodes, root, seed, careful=True)
        J[:, column] = np.reshape(gradient, (count, n)) if np.ndim(gradient) else 0.0
    return np.array(getval(output), float), J


def _backward(nodes: list, root: Any, seed: Floats, *, careful: bool) -> Any:
    """Autograd's backward pass, less the branches that the output does not depend on.

    Skipping them is faster, and keeps one objective's infinite slope from turning another's
    gradient into 0 * inf. `careful` does the same entry by entry, as `np.where` needs.
    """
    pending = {nodes[0]: (seed, False)}
    for node in nodes:
        if node is root or node not in pending:
            continue
        g = pending.pop(node)[0]
        is_array = isinstance(g, np.ndarray | float)
        if is_array and not np.count_nonzero(g):
            continue
        for parent, share in _careful_shares(node, g) if careful and is_array else shares(node, g):
            known = pending.get(parent)
            if type(share) is np.ndarray:  # spares autograd's slow look-up of the vector space
                pending[parent] = (share, False) if known is None else (known[0] + share, True)
            else:
                pending[parent] = add_outgrads(known, share)
    return pending.get(root, (0.0,))[0]


def _careful_shares(node: Any, g: Any) -> Any:
    """Zero times infinity is zero, whichever of the gradient and the step's slope is which."""
    unit = shares(node, np.ones_like(g))
    for (parent, share), (_, slope) in zip(shares(node, g), unit, strict=True):
        if getattr(share, "shape", None) == np.shape(g):
            share = np.where(np.isnan(share) & ((g == 0) | (slope == 0)), 0.0, share)
        yield parent, share
