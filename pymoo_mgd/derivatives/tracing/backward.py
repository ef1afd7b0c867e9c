"""The backward passes that turn a traced output into a Jacobian, or its products with vectors."""

from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np

from ...core.arrays import Floats
from ...core.code_origin import raise_if_from_a_signal
from .functions import lift
from .in_place import Read, Write
from .internals import (
    add_outgrads,
    getval,
    isbox,
    node_of,
    rule_of,
    shares,
    toposort,
    unbroadcast,
)
from .short_cuts import Entrywise, Pick, passed_on
from .tape import Tape

_PLAIN = {np.ndarray, np.float64}


def differentiate(
    output: Any, root: Any, tape: Tape, shape: tuple[int, int, int]
) -> tuple[Floats, Floats]:
    """The values (N, size) and the Jacobians, of this shape (N, size, n), of one output.

    Points do not interact, so one pass gives one column's gradient at all of them.
    """
    count, size, n = shape
    output, J = _shaped(output, count, size), np.zeros(shape)
    if isbox(output):
        passes = _Passes.of(output, root, tape)
        for column in range(size):
            seed = np.zeros((count, size))
            seed[:, column] = 1.0
            J[:, column] = passes.gradient(seed, n)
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
        passes = _Passes.of(output, root, tape)
        for k in range(left.shape[1]):
            pulled[:, k] = passes.gradient(left[:, k] * np.ones((count, 1)), n)
        if right.size:
            _push(passes, right * np.ones((count, 1, 1)), pushed)
    return values, pulled, pushed


def _push(passes: "_Passes", right: Floats, pushed: Floats) -> None:
    """Forward mode: the backward pass is linear in its seed, so tracing it gives its transpose."""
    (count, _, size), tape = pushed.shape, passes.tape
    try:
        first, seed = len(tape.nodes), tape.input(np.ones((count, size)))
        start, gradient = node_of(seed), passes.backward(seed, careful=False)
        if isbox(gradient) and not tape.failure:
            transposed = _Passes.of(gradient, start, tape, first)
            for k in range(right.shape[1]):
                pushed[:, k] = transposed.gradient(right[:, k].reshape(gradient.shape), size, count)
        followed = tape.failure is None and (isbox(gradient) or not np.any(gradient))
    except Exception as error:  # a rule that cannot itself be traced
        raise_if_from_a_signal(error)
        followed = False
    if tape.failure and tape.failure.cause == "slow":
        return
    tape.failure = None
    for row in () if followed else range(size):
        seed = np.tile(np.arange(size) == row, (count, 1)) * 1.0
        gradient = passes.gradient(seed, right.shape[2])
        pushed[:, :, row] = np.where(right != 0, right * gradient[:, None], 0.0).sum(axis=2)


def _shaped(output: Any, count: int, size: int) -> Any:
    output = lift(output)
    if not isbox(output):
        return np.reshape(np.asarray(output, float), (count, size))
    if output.dtype.kind != "f":
        raise TypeError("traced values ended up in an array of objects or complex numbers")
    return output if output.shape == (count, size) else anp.reshape(output, (count, size))


@dataclass
class _Passes:
    """Backward passes from the step `last` to the step `root`, along `nodes`.

    Attributes:
        is_traced: Whether the latest one is itself being traced, for forward mode.
    """

    last: Any
    root: Any
    nodes: list
    tape: Tape
    is_traced: bool = False

    @classmethod
    def of(cls, output: Any, root: Any, tape: Tape, first: int = 0) -> "_Passes":
        nodes = list(toposort(node_of(output)))
        if tape.written:  # all writes are undone, in the order in which they were made
            needed = set(nodes)
            nodes = [n for n in tape.nodes[first:][::-1] if n in needed or type(n) is Write]
        return cls(node_of(output), root, nodes, tape)

    def gradient(self, seed: Floats, n: int, count: int | None = None) -> Floats:
        gradient = self.backward(seed, careful=False)
        if np.isnan(gradient).any():
            gradient = self.backward(seed, careful=True)
        shape = (len(seed) if count is None else count, n)
        return np.reshape(gradient, shape) if np.ndim(gradient) else np.zeros(shape)

    def backward(self, seed: Any, *, careful: bool) -> Any:
        """Autograd's backward pass, less the branches that the output does not depend on.

        Skipping them is faster, and keeps one objective's infinite slope from turning another's
        gradient into 0 * inf. `careful` does the same entry by entry, as `np.where` needs.
        """
        pending, undone = {self.last: (seed, False)}, []  # gradients, and whether they are our own
        self.is_traced = isbox(seed)
        record = self.tape.nodes.append if self.is_traced else lambda write: None
        root, scalar, take, look_up = self.root, np.float64, pending.pop, pending.get
        try:
            for node in self.nodes:
                if type(node) is Write:
                    node.swap()
                    undone.append(node)
                    record(node)
                if node is root or (found := take(node, None)) is None:
                    continue
                g, rule = found[0], rule_of(node)
                if type(g) is not scalar or type(rule) is not Entrywise or careful:
                    self._hand_on(node, rule, g, found[1], pending, careful)
                elif g:  # most steps of a loop over scalars
                    share_rules, x, y, z = rule
                    for share_of, parent in zip(share_rules, node.parents):  # noqa: B905
                        share = g if share_of is passed_on else share_of(g, x, y, z)
                        known = look_up(parent)
                        pending[parent] = share if known is None else known[0] + share, False
        finally:
            for node in reversed(undone):
                node.swap()
                record(node)
        return pending.get(self.root, (0.0,))[0]

    def _hand_on(
        self, node: Any, rule: Any, g: Any, is_own: bool, pending: dict, careful: bool
    ) -> None:
        kind, parents = type(g), node.parents
        is_plain = kind is np.ndarray or isinstance(g, float)
        given: Any
        if type(node) is Write:
            before, written = node.shares(g, is_own)
            pending[parents[0]] = before, True  # later steps read later states
            given = [(parent, written) for parent in parents[1:]]
        elif is_plain and not (np.count_nonzero(g) if kind is np.ndarray else g):
            return
        elif type(rule) is Pick and not self.is_traced:
            pending[parents[0]] = rule.added(g, pending.get(parents[0]))
            return
        elif type(rule) is Read:
            like = rule.places.numbers
            g = g if getattr(g, "shape", ()) == like.shape else unbroadcast(g, like)
            pending[parents[0]] = rule.added(g, pending.get(parents[0]))
            return
        else:
            given = _careful_shares(node, g) if careful and is_plain else zip(parents, rule(g))  # noqa: B905
        for parent, share in given:
            known = pending.get(parent)
            if self.tape.complex_nodes:
                share = _of_its_kind(share, parent in self.tape.complex_nodes)
            if type(share) in _PLAIN:  # spares autograd's slow look-up of the vector space
                total = share if known is None else known[0] + share
                pending[parent] = total, known is not None and type(total) is np.ndarray
            else:
                pending[parent] = add_outgrads(known, share)


def _of_its_kind(share: Any, is_complex: bool) -> Any:
    """A real value has a real gradient, and a complex one a complex. Not all rules see to that."""
    kind = getattr(getval(share), "dtype", None)
    if kind is None or (kind.kind == "c") == is_complex:
        return share
    return share + 0j if is_complex else anp.real(share)


def _careful_shares(node: Any, g: Any) -> Any:
    """Zero times infinity is zero, whichever of the gradient and the step's slope is which."""
    unit = shares(node, np.ones_like(g))
    for (parent, share), (_, slope) in zip(shares(node, g), unit, strict=True):
        if getattr(share, "shape", None) == np.shape(g):
            share = np.where(np.isnan(share) & ((g == 0) | (slope == 0)), 0.0, share)
        yield parent, share
