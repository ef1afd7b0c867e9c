"""The backward passes that turn a traced output into a Jacobian, or its products with vectors."""

from typing import Any

import autograd.numpy as anp
import numpy as np

from ..arrays import Floats
from .functions import lift
from .internals import add_outgrads, getval, isbox, node_of, shares, toposort
from .tape import Tape


def differentiate(output: Any, root: Any, shape: tuple[int, int, int]) -> tuple[Floats, Floats]:
    """The values (N, size) and the Jacobians, of this shape (N, size, n), of one output.

    Points do not interact, so one pass gives one column's gradient at all of them.
    """
    count, size, n = shape
    output, J = _shaped(output, count, size), np.zeros(shape)
    if isbox(output):
        nodes = list(toposort(node_of(output)))
        for column in range(size):
            seed = np.zeros((count, size))
            seed[:, column] = 1.0
            J[:, column] = _gradient(nodes, root, seed, n)
    return np.array(getval(output), float), J


def multiply(
    outputs: list[tuple[Any, int]], root: Any, tape: Tape, count: int, left: Floats, right: Floats
) -> tuple[Floats, Floats, Floats]:
    """The values (N, rows), and the products `left` J (N, k, n) and J `right` (N, l, rows).

    `outputs` come with their sizes. The seeds have shapes (1 or N, k, rows) and (1 or N, l, n).
    """
    output = anp.concatenate([_shaped(part, count, size) for part, size in outputs], axis=1)
    values, n = np.array(getval(output), float), right.shape[2]
    pulled = np.zeros((count, left.shape[1], n))
    pushed = np.zeros((count, right.shape[1], values.shape[1]))
    if isbox(output):
        nodes = list(toposort(node_of(output)))
        for k in range(left.shape[1]):
            pulled[:, k] = _gradient(nodes, root, left[:, k] * np.ones((count, 1)), n)
        if right.size:
            _push(nodes, root, tape, right * np.ones((count, 1, 1)), pushed)
    return values, pulled, pushed


def _push(nodes: list, root: Any, tape: Tape, right: Floats, pushed: Floats) -> None:
    """Forward mode: the backward pass is linear in its seed, so tracing it gives its transpose."""
    (count, _, size), tolerated, tape.failure = pushed.shape, tape.failure, None
    try:
        seed = tape.input(np.ones((count, size)))
        start, gradient = node_of(seed), _backward(nodes, root, seed, careful=False)
        if isbox(gradient):
            transposed = list(toposort(node_of(gradient)))
            for k in range(right.shape[1]):
                direction = right[:, k].reshape(gradient.shape)
                pushed[:, k] = _gradient(transposed, start, direction, size, count)
        followed = tape.failure is None and (isbox(gradient) or not np.any(gradient))
    except Exception:  # a rule that cannot itself be traced
        followed = False
    tape.failure = tolerated
    for row in () if followed else range(size):
        seed = np.tile(np.arange(size) == row, (count, 1)) * 1.0
        gradient = _gradient(nodes, root, seed, right.shape[2])
        pushed[:, :, row] = np.where(right != 0, right * gradient[:, None], 0.0).sum(axis=2)


def _shaped(output: Any, count: int, size: int) -> Any:
    output = lift(output)
    if not isbox(output):
        return np.reshape(np.asarray(output, float), (count, size))
    if output.dtype.kind != "f":
        raise TypeError("traced values ended up in an array of objects or complex numbers")
    return output if output.shape == (count, size) else anp.reshape(output, (count, size))


def _gradient(nodes: list, root: Any, seed: Floats, n: int, count: int | None = None) -> Floats:
    gradient = _backward(nodes, root, seed, careful=False)
    if np.isnan(gradient).any():
        gradient = _backward(nodes, root, seed, careful=True)
    shape = (len(seed) if count is None else count, n)
    return np.reshape(gradient, shape) if np.ndim(gradient) else np.zeros(shape)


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
