"""All that this package uses of autograd's private interface."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import autograd.numpy as anp
from autograd.core import VJPNode, add_outgrads
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.numpy.numpy_vjps import unbroadcast_f
from autograd.tracer import Box, getval, isbox, trace_primitives_map
from autograd.util import toposort

__all__ = ["ArrayBox", "Box", "add_outgrads", "getval", "isbox", "toposort", "unbroadcast_f"]

_array_from_args = anp.array_from_args
node_of, level_of = attrgetter("_node"), attrgetter("_trace")
rule_of = attrgetter("vjp")
value_of = attrgetter("_value")  # unlike `getval`, it leaves a box within a box


def new_input(value: Any, level: float) -> Any:
    """A box that depends on nothing."""
    return ArrayBox(value, level, VJPNode.new_root())


def stacked(items: Any) -> Any:
    """np.array(items) in one traced step."""
    return _array_from_args((), {}, *items)


def new_node(parents: tuple, shares_of: Any) -> Any:
    """A step from these. `shares_of` turns its gradient into one for each of them."""
    node: Any = object.__new__(VJPNode)
    node.parents, node.vjp = parents, shares_of
    return node


def derived(value: Any, boxes: tuple, shares_of: Callable) -> Any:
    return ArrayBox(value, boxes[0]._trace, new_node(tuple(map(node_of, boxes)), shares_of))


def rebind(box: Any, value: Any, node: Any) -> None:
    box._value, box._node = value, node


def shares(node: Any, gradient: Any) -> Any:
    """Each parent of a node, with its share of the gradient."""
    return zip(node.parents, node.vjp(gradient), strict=True)


def sever(nodes: Iterable) -> None:
    """Forget how these steps came about, so that none keeps another alive."""
    for node in nodes:
        node.parents, node.vjp = (), None


def knows(ufunc: Any) -> bool:
    return ufunc in trace_primitives_map


def recording_init(tapes: dict[float, Any]) -> Callable:
    """An `__init__` that notes each new box on the tape of its level."""

    def __init__(box: Any, value: Any, trace: float, node: Any) -> None:
        box._value, box._node, box._trace = value, node, trace
        tape = tapes.get(trace)
        if tape is not None:
            tape.record(box, value, node)

    return __init__
