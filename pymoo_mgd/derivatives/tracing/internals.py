"""All that this package uses of autograd's private interface."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any
from weakref import ref

import autograd.numpy as anp
from autograd.builtins import SequenceBox
from autograd.core import SparseBox, VJPNode, add_outgrads, sparse_object_types, vspace
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.numpy.numpy_vjps import unbroadcast_f, untake
from autograd.tracer import Box, getval, isbox, trace_primitives_map
from autograd.util import toposort
from numpy import float64

__all__ = ["ArrayBox", "Box", "add_outgrads", "getval", "isbox", "toposort"]

_array_from_args, _allocate = anp.array_from_args, object.__new__
node_of, level_of = attrgetter("_node"), attrgetter("_trace")
rule_of = attrgetter("vjp")
value_of = attrgetter("_value")  # unlike `getval`, it leaves a box within a box


TAPES: dict[float, Any] = {}  # the open ones, by their levels
BOX_MAKERS = Box.type_mappings  # by the type of the value


def _recording_init(box: Any, value: Any, level: float, node: Any) -> None:
    box._value, box._node, box._trace = value, node, level
    tape = TAPES.get(level)
    if tape is not None:
        tape.record(box, value, node)


class TracedBox(ArrayBox):
    """An array or a number of a trace. Its tape refers to it weakly, and so sees if it is kept."""

    __slots__ = ("__weakref__", "_is_float")
    __init__ = _recording_init


class TracedSequence(SequenceBox):
    """A tuple or a list that one of autograd's functions has returned."""

    __slots__ = ("__weakref__",)
    __init__ = _recording_init

    def __getattr__(self, name: str) -> Any:
        if name not in (fields := getattr(self._value, "_fields", ())):
            raise AttributeError(name)
        return self[fields.index(name)]


class TracedSparse(SparseBox):
    """A gradient in a few entries, when a backward pass is itself traced."""

    __slots__ = ("__weakref__",)
    __init__ = _recording_init


_OURS = {ArrayBox: TracedBox, SequenceBox: TracedSequence, SparseBox: TracedSparse}
Box.types.update(_OURS.values())
sparse_object_types.add(TracedSparse)
BOX_MAKERS.update({ours: usual for usual, ours in _OURS.items()})


def makers_while_tracing() -> dict[type, Callable]:
    """For `BOX_MAKERS`. The traced code's own use of autograd still gets autograd's boxes."""

    def maker(usual: type, ours: type) -> Callable:
        return lambda value, level, node: (ours if level < 0 else usual)(value, level, node)

    return {kind: maker(box, _OURS[box]) for kind, box in BOX_MAKERS.items() if box in _OURS}


def new_input(value: Any, level: float) -> Any:
    """A box that depends on nothing."""
    return TracedBox(value, level, VJPNode.new_root())


def unpacked(result: Any) -> Any:
    """A tuple of boxes for a box of a tuple, so that it has its fields and its type."""
    if type(result) is not TracedSequence:
        return result
    kind = type(getval(result))
    return getattr(kind, "_make", kind)(result[i] for i in range(len(result)))


def stacked(items: Any) -> Any:
    """np.array(items) in one traced step."""
    return _array_from_args((), {}, *items)


def new_node(parents: tuple, shares_of: Any) -> Any:
    """A step from these. `shares_of` turns its gradient into one for each of them."""
    node: Any = object.__new__(VJPNode)
    node.parents, node.vjp = parents, shares_of
    return node


def new_step(tape: Any, value: Any, parents: tuple, rule: Any) -> Any:
    """The box of a step from `parents`. `rule` turns its gradient into one for each of them."""
    node: Any = _allocate(VJPNode)
    node.parents, node.vjp = parents, rule
    if type(value) is not float64:
        return TracedBox(value, tape.level, node)
    # What `Tape.record` does for a scalar. Calls would take most of its time.
    box: Any = _allocate(TracedBox)
    box._value, box._node, box._trace = value, node, tape.level
    tape.boxes.append(ref(box))
    tape.nodes.append(node)
    if len(tape.nodes) > tape.room:
        tape.check_limits()
    return box


def unbroadcast(g: Any, like: Any) -> Any:
    """The gradient of `like`, from that of the larger array to which it was broadcast."""
    return unbroadcast_f(like, lambda g: g)(g)


def scattered_share(g: Any, index: Any, array: Any) -> Any:
    """The gradient of the array, from that of array[index]."""
    return untake(g, index, vspace(array))


def rebind(box: Any, value: Any, node: Any) -> None:
    box._value, box._node = value, node


def shares(node: Any, gradient: Any) -> Any:
    """Each parent of a node, with its share of the gradient."""
    return zip(node.parents, node.vjp(gradient), strict=True)


def sever(nodes: Iterable) -> None:
    """Forget how these steps came about, so that none keeps another alive."""
    for node in nodes:
        node.parents, node.vjp = (), None


def address(array: Any) -> int:
    return array.__array_interface__["data"][0]


def knows(ufunc: Any) -> bool:
    return ufunc in trace_primitives_map
