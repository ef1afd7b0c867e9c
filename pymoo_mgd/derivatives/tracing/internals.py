"""The classes of traced values, and all else that needs autograd's private interface."""

import weakref
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import autograd.numpy as anp
from autograd.builtins import SequenceBox
from autograd.core import SparseBox, VJPNode, add_outgrads, sparse_object_types, vspace
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.numpy.numpy_vjps import unbroadcast_f, untake
from autograd.tracer import Box, getval, isbox, trace_primitives_map
from autograd.util import toposort
from numpy import float64

__all__ = ["ArrayBox", "Box", "add_outgrads", "toposort"]

# The tapes that are recording, by their levels. There are several only if traces are nested.
OPEN_TAPES: dict[float, Any] = {}

# True for any traced value, also for one of the problem's own calls of autograd.
is_traced = isbox
# The plain array or number in a traced value. Anything else is returned as it is.
plain_value = getval
# What a traced value holds. Under nested differentiation, that is another traced value.
inner_value = attrgetter("_value")
# The same, for a `TracedValue` whose use is recorded for a replay, or where only its shape counts.
peek = attrgetter("_numbers")
# The step that made a traced value, and the number that tells which trace it belongs to.
node_of = attrgetter("_node")
level_of = attrgetter("_trace")
# The rule of a step.
rule_of = attrgetter("vjp")

_allocate = object.__new__


def _init_and_record(traced: Any, value: Any, level: float, node: Any) -> None:
    traced._value = value
    traced._node = node
    traced._trace = level
    tape = OPEN_TAPES.get(level)
    if tape is not None:
        tape.record(traced, value, node)


class TracedValue(ArrayBox):
    """A traced array or number. `traced_value.py` adds its methods and operators.

    Its tape refers to it weakly, and so can tell whether the problem has kept it.
    `_is_python_float` is set if the plain call would have had a `float` in its place. `_slots` says
    where a `replay.Recording` has its numbers.
    """

    __slots__ = ("__weakref__", "_is_python_float", "_numbers", "_slots")
    __init__ = _init_and_record

    @property
    def _value(self) -> Any:
        """Autograd and all else but `peek` read the numbers here. A replay would miss that use."""
        tape = OPEN_TAPES.get(self._trace)
        if tape is not None:
            tape.recording = None
        return self._numbers

    @_value.setter
    def _value(self, numbers: Any) -> None:
        self._numbers = numbers


class TracedSequence(SequenceBox):
    """A tuple or a list that one of autograd's functions has returned."""

    __slots__ = ("__weakref__",)
    __init__ = _init_and_record

    def __getattr__(self, name: str) -> Any:
        """A field of a named tuple, as in `eigh(A).eigenvalues`."""
        fields = getattr(self._value, "_fields", ())
        if name not in fields:
            raise AttributeError(name)
        return self[fields.index(name)]


class TracedSparseGradient(SparseBox):
    """A gradient with a few nonzero entries, in a backward pass that is itself traced."""

    __slots__ = ("__weakref__",)
    __init__ = _init_and_record


_OWN_CLASSES = {ArrayBox: TracedValue, SequenceBox: TracedSequence, SparseBox: TracedSparseGradient}
Box.types.update(_OWN_CLASSES.values())
sparse_object_types.add(TracedSparseGradient)
Box.type_mappings.update({own: autograds for autograds, own in _OWN_CLASSES.items()})

# For each type of value, the class that autograd wraps it in.
_AUTOGRADS_MAPPINGS = {
    kind: wrapper for kind, wrapper in Box.type_mappings.items() if wrapper in _OWN_CLASSES
}


def _constructor_by_level(autograds_class: type) -> Callable:
    """Only tapes have negative levels, so the problem's own use of autograd is left as it is."""
    own_class = _OWN_CLASSES[autograds_class]

    def construct(value: Any, level: float, node: Any) -> Any:
        if level < 0:
            return own_class(value, level, node)
        return autograds_class(value, level, node)

    return construct


_OWN_MAPPINGS = {
    kind: _constructor_by_level(wrapper) for kind, wrapper in _AUTOGRADS_MAPPINGS.items()
}


def use_own_classes() -> None:
    """Make autograd's functions return this module's traced values."""
    Box.type_mappings.update(_OWN_MAPPINGS)


def use_autograds_classes() -> None:
    """Undo `use_own_classes`."""
    Box.type_mappings.update(_AUTOGRADS_MAPPINGS)


def new_input(value: Any, level: float) -> Any:
    """A traced value that depends on nothing."""
    return TracedValue(value, level, VJPNode.new_root())


def new_node(parents: tuple, rule: Any) -> Any:
    """A step whose `rule` turns its gradient into one for each of the steps `parents`."""
    node: Any = _allocate(VJPNode)
    node.parents = parents
    node.vjp = rule
    return node


def new_step(tape: Any, value: Any, parents: tuple, rule: Any) -> Any:
    """Record a step on the tape, and return its result `value` as a traced value.

    Function calls would take most of the time of a step on scalars. So this repeats what
    `new_node` does, and for a scalar what `Tape.record` does.
    """
    node: Any = _allocate(VJPNode)
    node.parents = parents
    node.vjp = rule
    if type(value) is not float64:
        return TracedValue(value, tape.level, node)
    traced: Any = _allocate(TracedValue)
    traced._numbers = value
    traced._node = node
    traced._trace = tape.level
    tape.traced_values.append(weakref.ref(traced))
    tape.nodes.append(node)
    if len(tape.nodes) > tape.safe_steps:
        tape.check_limits()
    return traced


def rebind(traced: Any, value: Any, node: Any) -> None:
    """Give a traced value other numbers and another step, as an update in place does."""
    traced._value = value
    traced._node = node


def sever(nodes: Iterable) -> None:
    """Drop the operands and rules of these steps, so that none keeps another alive."""
    for node in nodes:
        node.parents = ()
        node.vjp = None


def unpack(result: Any) -> Any:
    """Turn a traced tuple into a tuple of traced values, of the type that NumPy returns."""
    if type(result) is not TracedSequence:
        return result
    kind = type(plain_value(result))
    items = (result[i] for i in range(len(result)))
    return kind._make(items) if hasattr(kind, "_make") else kind(items)


def stack(items: Any) -> Any:
    """`np.array(items)` in one step."""
    return anp.array_from_args((), {}, *items)


def unbroadcast(g: Any, array: Any) -> Any:
    """The gradient of `array`, from the gradient g of the larger array that it was broadcast to."""
    return unbroadcast_f(array, lambda g: g)(g)


def unindex(g: Any, index: Any, array: Any) -> Any:
    """The gradient of `array`, from the gradient g of `array[index]`."""
    return untake(g, index, vspace(array))


def autograd_knows(ufunc: Any) -> bool:
    return ufunc in trace_primitives_map
