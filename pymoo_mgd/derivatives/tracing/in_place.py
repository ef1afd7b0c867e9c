"""Writing into traced arrays. Every view sees it, as in NumPy, and it costs the part written.

The numbers change in place. Each write keeps those that it replaced, and a backward pass puts
them back as it goes by, since earlier steps need them. From its first write on, an array's
memory is one flat vector to the trace, which all of its views read.
"""

import weakref
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from .escapes import escape, plain
from .internals import (
    TracedBox,
    address,
    getval,
    isbox,
    level_of,
    new_node,
    new_step,
    node_of,
    rebind,
    value_of,
)
from .short_cuts import picked
from .tape import Sharers, Tape, alive, tape_of

_index = TracedBox.__getitem__


@dataclass(eq=False, slots=True)
class Places:
    """Some cells of a memory: their numbers, and for a slice the first, since slices are faster."""

    numbers: Any
    start: int | None

    def window(self, cells: Any) -> Any:
        own, given = self.numbers.itemsize, cells.itemsize
        strides = [stride // own * given for stride in self.numbers.strides]
        return np.ndarray(
            self.numbers.shape, cells.dtype, cells, (self.start or 0) * given, strides
        )

    def exchange(self, cells: Any, new: Any) -> Any:
        """Put `new` there, and return what was there."""
        if self.start is None or not self.numbers.ndim:
            target, index = cells, self.numbers if self.start is None else self.start
        else:
            target, index = self.window(cells), ...
        old = np.array(target[index])
        target[index] = new
        return old


@dataclass(eq=False, slots=True)
class Read:
    """The rule of a step that takes these places of a memory of this size."""

    places: Places
    size: int

    def added(self, g: Any, known: tuple | None) -> tuple:
        """The memory's gradient and whether it is our own, from g and from what was `known`."""
        if isbox(g) or (known and isbox(known[0])):
            share = scattered(g, self.places.numbers, self.size)
            return (share + known[0] if known else share), False
        total = np.zeros(self.size, np.result_type(g)) if known is None else _own(*known)
        if self.places.start is None:
            np.add.at(total, np.ravel(self.places.numbers), np.ravel(g))
        elif not self.places.numbers.ndim:
            total[self.places.start] += g
        else:
            window = self.places.window(total)
            window += g
        return total, True


@dataclass(eq=False, slots=True)
class Write:
    """The step that puts a value at these places. Its parents: the memory, and a traced value.

    Attributes:
        other: The numbers that are not in the memory at present: the old, or the new.
        counted: Of values sent to one place, only the last counts. None if no place repeats.
    """

    parents: tuple
    cells: Any
    places: Places
    other: Any
    counted: Any
    vjp: None = None

    def swap(self) -> None:
        self.other = self.places.exchange(self.cells, self.other)

    def shares(self, g: Any, is_own: bool) -> tuple[Any, Any]:
        """Those of the memory as it was, and of the value."""
        if isbox(g):
            part, g = g[self.places.numbers], _cleared(g, self.places.numbers)
        else:
            g = _own(g, is_own)
            part = self.places.exchange(g, 0.0)
        return g, part if self.counted is None else anp.where(self.counted, part, 0.0)


@dataclass
class Memory:
    """An array that is written into: its cells in the order of memory, and its latest step."""

    array: Any
    cells: Any
    numbers: Any
    node: Any

    @classmethod
    def of(cls, array: Any, first: Sharers, tape: Tape) -> "Memory":
        """All of the array's boxes were made from the `first`."""
        numbers = np.arange(array.size, dtype=np.int32 if array.size < 2**31 else np.int64)
        memory = cls(array, array.ravel(order="K"), numbers, None)
        places = memory.places(first.value)
        memory.node = new_node(
            (first.node,), lambda g: (g[places.numbers] if isbox(g) else places.window(g),)
        )
        memory.add_step(memory.node, numbers.nbytes + array.nbytes, tape)  # and its gradient
        return memory

    def places(self, view: Any, index: Any = ...) -> Places:
        """Where the entries view[index] lie."""
        if view is self.array and view.flags.c_contiguous:
            numbers = self.numbers.reshape(view.shape)[index]
            if type(numbers) is not np.ndarray:
                return Places(np.asarray(numbers), int(numbers))
            if index is ... and view.size:
                return Places(numbers, 0)
        own, given = self.numbers.itemsize, self.cells.itemsize
        start = (address(view) - address(self.cells)) // given * own if view.size else 0
        strides = [stride // given * own for stride in view.strides]
        numbers = np.ndarray(view.shape, self.numbers.dtype, self.numbers, start, strides)[index]
        is_slice = np.ndim(numbers) == 0 or numbers.base is self.numbers
        numbers = np.asarray(numbers)
        is_repeated = any(
            n > 1 and not s for n, s in zip(numbers.shape, numbers.strides, strict=True)
        )
        return Places(
            numbers, int(numbers.flat[0]) if is_slice and numbers.size and not is_repeated else None
        )

    def read(self, view: Any, index: Any = ...) -> Read:
        return Read(self.places(view, index), self.cells.size)

    def add_step(self, node: Any, n_bytes: int, tape: Tape) -> None:
        if self.cells.dtype.kind == "c":
            tape.complex_nodes.add(node)
        tape.add_step(node, n_bytes)


def indexed(box: Any, index: Any) -> Any:
    """box[index]."""
    tape, own = tape_of(box), value_of(box)
    if tape is not None and tape.failure and not tape.has_object_arrays:
        return own[plain(index)]
    index = plain(index) if isbox(index) else index
    if tape is None:
        return _index(box, index)
    if tape.written and (memory := tape.written.get(id(_base(own)))) is not None:
        return new_step(tape, own[index], (memory.node,), memory.read(own, index))
    return _index(box, index) if (part := picked(tape, box, index)) is None else part


def assign(box: Any, index: Any, value: Any) -> None:
    """box[index] = value."""
    tape, own = tape_of(box), getval(box)
    if tape is None or _is_over(own, tape):  # another thread may write into a log meanwhile
        own[plain(index)] = getval(plain(value))
        return
    if own.dtype.kind not in "fc" or (isbox(value) and level_of(value) != tape.level):
        escape(box, "error", "it writes into an array that cannot hold a slope", excused=True)
    tape.refuse_if_shared(_base(own))
    index = plain(index)
    if tape.failure or not _write(box, index, value, tape):
        own[index] = plain(value)


def update(box: Any, result: Any) -> None:
    """box[...] = result, which is a new array."""
    tape, own, new = tape_of(box), getval(box), getval(result)
    is_alike = isbox(result) and (new.shape, new.dtype) == (own.shape, own.dtype)
    if tape is None or tape.failure or _is_over(own, tape):
        return assign(box, ..., result)
    if not is_alike or len(_held(own, tape)) > 1 or id(_base(own)) in tape.shared_with_matrices:
        return assign(box, ..., result)
    rebind(box, new, node_of(result))  # nothing else can see the old numbers
    _references(new, tape).append(weakref.ref(box))


def _write(box: Any, index: Any, value: Any, tape: Tape) -> bool:
    """False if the tape has failed before anything was written."""
    own = value_of(box)
    key = id(_base(own))
    if (memory := tape.written.get(key)) is None:
        memory = tape.written[key] = Memory.of(_base(own), tape.sharers[key], tape)
    places = memory.places(own, index)
    shape = places.numbers.shape
    if isbox(value) and np.shape(value_of(value)) != shape:
        # NumPy lets a value have leading axes of length 1 that its place lacks.
        value = anp.reshape(value, value.shape[max(value.ndim - len(shape), 0) :]) + np.zeros(shape)
    if tape.failure or _is_same_view(getval(value), own, index, places):
        return not tape.failure
    old = (
        memory.cells[places.numbers] if places.start is None else places.window(memory.cells).copy()
    )
    may_repeat = places.start is None and getattr(index, "dtype", None) != np.bool_
    counted = _last_at_each(places.numbers) if may_repeat else None
    own[index] = getval(value)
    parents = (memory.node, node_of(value)) if isbox(value) else (memory.node,)
    memory.node = Write(parents, memory.cells, places, old, counted)
    sharers = _held(own, tape)
    memory.add_step(memory.node, old.nbytes, tape)
    for sharer in sharers:
        rebind(sharer, value_of(sharer), new_node((memory.node,), memory.read(value_of(sharer))))
        memory.add_step(node_of(sharer), 0, tape)
    return True


def _is_over(view: Any, tape: Tape) -> bool:
    """Whether the tape has ended, and forgotten this memory."""
    return not tape.failure and type(view) is np.ndarray and id(_base(view)) not in tape.sharers


def _references(view: Any, tape: Tape) -> list[weakref.ref]:
    """None are left if the tape's own thread has just ended it."""
    sharers = tape.sharers.get(id(_base(view)))
    return sharers.boxes if sharers else []


def _held(view: Any, tape: Tape) -> list[Any]:
    """The boxes that show the same memory, and that the code can still use."""
    references = _references(view, tape)
    held = alive(references)
    references[:] = map(weakref.ref, held)
    return held


def _is_same_view(value: Any, own: Any, index: Any, places: Places) -> bool:
    """As after `a[i:j] += b`, where Python writes the updated view onto itself."""
    if places.start is None or getattr(value, "base", None) is not _base(own):
        return False
    return value.__array_interface__ == getattr(own[index], "__array_interface__", None)


def _last_at_each(places: Any) -> Any:
    counted = np.zeros(places.size, bool)
    counted[-1 - np.unique(places.ravel()[::-1], return_index=True)[1]] = True
    return None if counted.all() else counted.reshape(places.shape)


def _base(value: Any) -> Any:
    return value if getattr(value, "base", None) is None else value.base


def _own(g: Any, is_own: bool) -> Any:
    return g if is_own else np.array(g)


# Forward mode traces a backward pass, whose gradients are then boxes.
@primitive
def scattered(g: Any, places: Any, size: int) -> Any:
    total = np.zeros(size, np.result_type(g))
    np.add.at(total, np.ravel(places), np.ravel(g))
    return total


@primitive
def _cleared(g: Any, places: Any) -> Any:
    g = np.array(g)
    g[places] = 0.0
    return g


defvjp(scattered, lambda total, g, places, size: lambda h: h[places])
defvjp(_cleared, lambda result, g, places: lambda h: _cleared(h, places))
