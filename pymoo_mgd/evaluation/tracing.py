"""Jacobians by reverse-mode automatic differentiation of a pymoo problem."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, add_outgrads
from autograd.tracer import isbox, new_box
from autograd.util import toposort
from pymoo.core.problem import Problem

from ..arrays import Floats
from .numpy_bridge import lift, tracing
from .values import output_sizes

_MOST_STEPS, _MOST_STEPS_A_VARIABLE = 1500, 100


def traced_jacobians(problem: Problem, X: Floats, kwargs: dict, *, patient: bool = True) -> Floats:
    """The Jacobians (N, rows, n) of F, G and H at X (N, n). Unless `patient`, a trace that
    would take far longer than differences is an error."""
    kwargs = kwargs if problem.requires_kwargs else {}
    # Wrappers do their work in `do`, so a problem that overrides it is traced as a whole.
    if problem.elementwise and type(problem).do is Problem.do:
        return np.array(problem.elementwise_runner(PointJacobian(problem, kwargs), X.copy()))
    sizes = output_sizes(problem)
    with tracing() as level, np.errstate(all="ignore"):
        root = VJPNode.new_root()
        out = problem.do(new_box(X.copy(), level, root), ["F", "G", "H"], **kwargs)
        if not patient:
            _refuse_slow_trace(out["F"], X.shape)
        return _jacobians(out, sizes, root, X.shape)


def _refuse_slow_trace(F: Any, shape: tuple[int, ...]) -> None:
    """A library that converts x to an array leaves one traced step for each multiplication."""
    if isinstance(F, np.ndarray) and F.dtype == object and isbox(box := lift(F)):
        steps = sum(1 for _ in toposort(box._node)) // shape[0]
        if steps > _MOST_STEPS + _MOST_STEPS_A_VARIABLE * shape[1]:
            raise TypeError(f"it is traced number by number, in {steps} slow steps a point")


def is_tracing_failure(error: Exception) -> bool:
    """Whether this is how code fails on meeting a traced value, and not a fault of its own."""
    if isinstance(error, ValueError):
        return "sequence" in str(error) or "ArrayBox" in str(error)
    return isinstance(error, TypeError | NotImplementedError | AttributeError)


class PointJacobian:
    """The task that a runner's worker does for one point of an elementwise problem."""

    def __init__(self, problem: Problem, kwargs: dict) -> None:
        self.evaluate = problem.elementwise_func(problem, (), kwargs)
        self.sizes = output_sizes(problem)

    def __call__(self, x: Floats) -> Floats:
        with tracing() as level, np.errstate(all="ignore"):
            root = VJPNode.new_root()
            out = self.evaluate(new_box(np.array(x), level, root))
            return _jacobians(out, self.sizes, root, (1, len(x)))[0]


def _jacobians(out: dict, sizes: dict[str, int], root: Any, shape: tuple[int, ...]) -> Floats:
    """Points do not interact, so one backward pass gives one output's gradient at all of them."""
    rows, graph = [], [root]
    for key, size in sizes.items():
        output = lift(out[key])
        if not isbox(output):
            rows += [np.zeros(shape)] * size
            continue
        if output.dtype == object:
            raise TypeError("traced values ended up inside an object array")
        if output.shape != (shape[0], size):
            output = anp.reshape(output, (shape[0], size))
        nodes = list(toposort(output._node))
        graph += nodes
        for column in range(size):
            seed = np.zeros((shape[0], size))
            seed[:, column] = 1.0
            gradient = _backward(nodes, root, seed, careful=False)
            if np.isnan(gradient).any():
                gradient = _backward(nodes, root, seed, careful=True)
            rows.append(np.reshape(gradient, shape) if np.ndim(gradient) else np.zeros(shape))
    # A problem that logs its values must not keep the graph alive, nor fail to pickle over it.
    for node in graph:
        node.parents, node.vjp = (), None
    return np.stack(rows, axis=1)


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
        for parent, share in zip(node.parents, node.vjp(g), strict=True):
            if careful and is_array and getattr(share, "shape", None) == np.shape(g):
                share = np.where((g == 0) & np.isnan(share), 0.0, share)
            known = pending.get(parent)
            if type(share) is np.ndarray:  # spares autograd's slow look-up of the vector space
                pending[parent] = (share, False) if known is None else (known[0] + share, True)
            else:
                pending[parent] = add_outgrads(known, share)
    return pending.get(root, (0.0,))[0]
