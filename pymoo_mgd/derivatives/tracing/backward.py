"""The backward passes that turn traced outputs into Jacobians, or their products with vectors.

The points of a batch do not interact, so one pass gives one output's gradient at all of them.
Throughout, `g` is the gradient with respect to the result of a step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np

from ...core.arrays import Floats
from ...core.code_origin import raise_if_from_a_signal
from .functions import as_traced
from .in_place import ReadRule, Write
from .internals import add_outgrads, is_traced, node_of, plain_value, rule_of, toposort, unbroadcast
from .short_cuts import Accumulated, ElementwiseRule, IndexRule, pass_through
from .tape import Tape

# What the problem has given for F, G or H, and how many columns that must have.
Output = tuple[Any, int]

_PLAIN_TYPES = {np.ndarray, np.float64}


def values_and_jacobians(
    outputs: list[Output], input_node: Any, tape: Tape, input_shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """The values (N, rows) and the Jacobians (N, rows, n), for an input of shape (N, n)."""
    n_points, n_var = input_shape
    values = []
    jacobians = []
    for given, size in outputs:
        output = _as_matrix(given, n_points, size)
        J = np.zeros((n_points, size, n_var))
        if is_traced(output):
            graph = _Graph.of(output, input_node, tape)
            for column in range(size):
                J[:, column] = graph.gradient(_unit_seed(n_points, size, column), input_shape)
        values.append(np.array(plain_value(output), float))
        jacobians.append(J)
    return np.concatenate(values, axis=1), np.concatenate(jacobians, axis=1)


def values_and_products(
    outputs: list[Output], input_node: Any, tape: Tape, n_points: int, left: Floats, right: Floats
) -> tuple[Floats, Floats, Floats]:
    """The values (N, rows), and the products `left` J (N, k, n) and J `right` (N, l, rows).

    `left` has shape (1 or N, k, rows), and `right` has shape (1 or N, l, n).
    """
    output = anp.concatenate([_as_matrix(given, n_points, size) for given, size in outputs], axis=1)
    values = np.array(plain_value(output), float)
    n_var = right.shape[2]
    left_products = np.zeros((n_points, left.shape[1], n_var))
    right_products = np.zeros((n_points, right.shape[1], values.shape[1]))
    if is_traced(output):
        graph = _Graph.of(output, input_node, tape)
        for k in range(left.shape[1]):
            seed = left[:, k] * np.ones((n_points, 1))
            left_products[:, k] = graph.gradient(seed, (n_points, n_var))
        if right.size:
            _fill_right_products(graph, right * np.ones((n_points, 1, 1)), right_products)
    return values, left_products, right_products


def _fill_right_products(graph: "_Graph", right: Floats, products: Floats) -> None:
    """Compute J `right` in forward mode if that works, and else from each row of J."""
    tape = graph.tape
    try:
        has_worked = _forward_mode(graph, right, products)
    except Exception as error:  # Some rule cannot itself be traced.
        raise_if_from_a_signal(error)
        has_worked = False
    if has_worked or (tape.failure and tape.failure.cause == "slow"):
        return
    tape.failure = None  # Forward mode has failed, but the trace of the problem is still valid.
    n_points, _, n_rows = products.shape
    for row in range(n_rows):
        gradient = graph.gradient(_unit_seed(n_points, n_rows, row), (n_points, right.shape[2]))
        # An infinite derivative must not count where the vector is zero.
        products[:, :, row] = np.where(right != 0, right * gradient[:, None], 0.0).sum(axis=2)


def _forward_mode(graph: "_Graph", right: Floats, products: Floats) -> bool:
    """Compute J `right` by reverse mode over reverse mode. False if that has not worked.

    A backward pass is the linear map u -> J'u. So a backward pass through a trace of it is the
    transposed map v -> Jv.
    """
    n_points, n_vectors, n_rows = products.shape
    tape = graph.tape
    first_step = len(tape.nodes)
    seed = tape.new_input(np.ones((n_points, n_rows)))
    seed_node = node_of(seed)
    gradient = graph.backward(seed, strong_zeros=False)
    if tape.failure:
        return False
    if not is_traced(gradient):
        return not np.any(gradient)  # Only a gradient of zero is independent of the seed.
    transposed = _Graph.of(gradient, seed_node, tape, first_step)
    for k in range(n_vectors):
        vector = right[:, k].reshape(gradient.shape)
        products[:, k] = transposed.gradient(vector, (n_points, n_rows))
    return tape.failure is None


def _unit_seed(n_points: int, size: int, column: int) -> Floats:
    seed = np.zeros((n_points, size))
    seed[:, column] = 1.0
    return seed


def _as_matrix(output: Any, n_points: int, size: int) -> Any:
    """An output as one array of shape (n_points, size), which is traced if any entry is."""
    output = as_traced(output)
    shape = (n_points, size)
    if not is_traced(output):
        return np.reshape(np.asarray(output, float), shape)
    if output.dtype.kind != "f":
        raise TypeError("traced values ended up in an array of objects or complex numbers")
    return output if output.shape == shape else anp.reshape(output, shape)


@dataclass
class _Graph:
    """The steps between an input and an output.

    Attributes:
        nodes: The steps, in the order of a backward pass.
        is_pass_traced: Whether the running pass is itself being traced, for forward mode.
    """

    output_node: Any
    input_node: Any
    nodes: list
    tape: Tape
    is_pass_traced: bool = False

    @classmethod
    def of(cls, output: Any, input_node: Any, tape: Tape, first_step: int = 0) -> "_Graph":
        nodes = list(toposort(node_of(output)))
        if tape.buffers:
            # Every write must be undone, from last to first, even if the output does not need it.
            needed = set(nodes)
            last_to_first = reversed(tape.nodes[first_step:])
            nodes = [node for node in last_to_first if node in needed or type(node) is Write]
        return cls(node_of(output), input_node, nodes, tape)

    def gradient(self, seed: Floats, shape: tuple[int, ...]) -> Floats:
        """The gradient of sum(seed * output) with respect to the input, in this shape."""
        gradient = self.backward(seed, strong_zeros=False)
        if np.isnan(gradient).any():
            gradient = self.backward(seed, strong_zeros=True)
        return np.reshape(gradient, shape) if np.ndim(gradient) else np.zeros(shape)

    def backward(self, seed: Any, *, strong_zeros: bool) -> Any:
        """One backward pass. The result is the number 0.0 if nothing reaches the input.

        Unlike autograd's, it skips every step whose gradient is zero. That is faster, and keeps one
        objective's infinite derivative from turning another's gradient into 0 * inf. With
        `strong_zeros`, 0 * inf is also 0 entry by entry, as an unused branch of `np.where` needs.
        """
        self.is_pass_traced = is_traced(seed)
        gradients: dict[Any, Accumulated] = {self.output_node: (seed, False)}
        undone_writes = []
        input_node = self.input_node
        scalar = np.float64
        try:
            for node in self.nodes:
                if type(node) is Write:
                    self._toggle(node)
                    undone_writes.append(node)
                if node is input_node or node not in gradients:
                    continue
                g, is_writable = gradients.pop(node)
                rule = rule_of(node)
                if type(g) is not scalar or type(rule) is not ElementwiseRule or strong_zeros:
                    self._propagate(node, g, is_writable, gradients, strong_zeros)
                elif g:
                    # This is `_propagate` without its calls, for the steps of a loop over scalars.
                    operand_rules, x, y, z = rule
                    for operand_rule, parent in zip(operand_rules, node.parents):  # noqa: B905
                        term = g if operand_rule is pass_through else operand_rule(g, x, y, z)
                        if parent in gradients:
                            term = gradients[parent][0] + term
                        gradients[parent] = term, False
        finally:
            for write in reversed(undone_writes):
                self._toggle(write)
        return gradients[input_node][0] if input_node in gradients else 0.0

    def _toggle(self, write: Write) -> None:
        """Undo or redo a write. A traced pass records that, since its own rules need the same."""
        write.toggle()
        if self.is_pass_traced:
            self.tape.nodes.append(write)

    def _propagate(
        self, node: Any, g: Any, is_writable: bool, gradients: dict, strong_zeros: bool
    ) -> None:
        """Apply the rule of one step, and add the results to the gradients of its parents."""
        parents = node.parents
        if type(node) is Write:
            of_buffer, of_value = node.split_gradient(g, is_writable)
            # Later steps read later states of the buffer, so nothing has reached this one yet.
            gradients[parents[0]] = of_buffer, True
            for parent in parents[1:]:
                self._accumulate(gradients, parent, of_value)
            return

        is_array = type(g) is np.ndarray
        is_plain = is_array or isinstance(g, float)
        if is_plain and not (np.count_nonzero(g) if is_array else g):
            return

        rule = rule_of(node)
        if type(rule) is IndexRule and not self.is_pass_traced:
            gradients[parents[0]] = rule.accumulate(g, gradients.get(parents[0]))
        elif type(rule) is ReadRule:
            positions = rule.region.positions
            if getattr(g, "shape", ()) != positions.shape:
                g = unbroadcast(g, positions)
            gradients[parents[0]] = rule.accumulate(g, gradients.get(parents[0]))
        else:
            terms = _with_strong_zeros(rule, g) if strong_zeros and is_plain else rule(g)
            for parent, term in zip(parents, terms):  # noqa: B905
                self._accumulate(gradients, parent, term)

    def _accumulate(self, gradients: dict, node: Any, term: Any) -> None:
        so_far = gradients.get(node)
        if self.tape.complex_nodes:
            term = _as_real_or_complex(term, is_complex=node in self.tape.complex_nodes)
        if type(term) not in _PLAIN_TYPES:  # Autograd's sum takes any type, but is slow.
            gradients[node] = add_outgrads(so_far, term)
        elif so_far is None:
            gradients[node] = term, False
        else:
            total = so_far[0] + term
            gradients[node] = total, type(total) is np.ndarray


def _as_real_or_complex(g: Any, *, is_complex: bool) -> Any:
    """A gradient must be complex exactly if its value is. Not all of autograd's rules see to it."""
    dtype = getattr(plain_value(g), "dtype", None)
    if dtype is None or (dtype.kind == "c") == is_complex:
        return g
    return g + 0j if is_complex else anp.real(g)


def _with_strong_zeros(rule: Any, g: Any) -> Iterator[Any]:
    """The results of `rule(g)`, with 0 for a NaN where g or the step's derivative is 0."""
    derivatives = rule(np.ones_like(g))
    for term, derivative in zip(rule(g), derivatives, strict=True):
        if getattr(term, "shape", None) == np.shape(g):
            has_zero_factor = (g == 0) | (derivative == 0)
            term = np.where(np.isnan(term) & has_zero_factor, 0.0, term)
        yield term
