"""Indexing and writing into traced arrays. As in NumPy, every view of an array sees a write.

The numbers change in place, so a write costs only the part that is written. Each write keeps the
numbers that it has replaced. A backward pass puts them back as it goes by, since the rules of
earlier steps need them. From its first write on, an array's memory is one flat vector to the
trace, a `Buffer`, and each of its views is a step that reads from that vector.
"""

import weakref
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from .escapes import escape, untraced
from .internals import (
    ArrayBox,
    inner_value,
    is_traced,
    level_of,
    new_node,
    new_step,
    node_of,
    peek,
    plain_value,
    rebind,
)
from .short_cuts import Accumulated, basic_index
from .tape import Tape, Views, address_of, alive, base_of, tape_of


def get_item(traced: Any, index: Any) -> Any:
    """`traced[index]`."""
    tape = tape_of(traced)
    array = peek(traced)
    if tape is not None and tape.failure and not tape.has_object_arrays:
        return array[untraced(index)]
    if is_traced(index):
        index = untraced(index)
    if tape is None:
        return ArrayBox.__getitem__(traced, index)
    buffer = tape.buffers.get(id(base_of(array))) if tape.buffers else None
    if buffer is not None:
        return new_step(tape, array[index], (buffer.node,), buffer.read_rule(array, index))
    part = basic_index(tape, traced, index)
    return ArrayBox.__getitem__(traced, index) if part is None else part


def set_item(traced: Any, index: Any, value: Any) -> None:
    """`traced[index] = value`."""
    tape = tape_of(traced)
    array = plain_value(traced)
    index = untraced(index)
    if tape is None or _is_forgotten(array, tape):
        array[index] = plain_value(untraced(value))
        return
    is_of_another_trace = is_traced(value) and level_of(value) != tape.level
    if array.dtype.kind not in "fc" or is_of_another_trace:
        reason = "it writes into an array that cannot hold a derivative"
        escape(traced, "error", reason, excused=True)
    tape.fail_if_shared_with_sparse(base_of(array))
    if tape.failure or not _record_write(traced, index, value, tape):
        array[index] = untraced(value)


def overwrite(traced: Any, result: Any) -> None:
    """`traced[...] = result`, where `result` is a new array that nothing else holds."""
    tape = tape_of(traced)
    if tape is None or not _can_take_over(traced, result, tape):
        set_item(traced, ..., result)
        return
    new = plain_value(result)
    rebind(traced, new, node_of(result))
    _view_references(new, tape).append(weakref.ref(traced))


def _can_take_over(traced: Any, result: Any, tape: Tape) -> bool:
    """Whether `traced` can just take the array of `result`, since nothing else sees its own."""
    old = plain_value(traced)
    new = plain_value(result)
    if tape.failure or _is_forgotten(old, tape) or not is_traced(result):
        return False
    if new.shape != old.shape or new.dtype != old.dtype:
        return False
    return len(_live_views(old, tape)) <= 1 and id(base_of(old)) not in tape.sparse_shared


@dataclass(eq=False, slots=True)
class Region:
    """Some entries of a buffer.

    Attributes:
        positions: Their indices in the flat buffer, in the shape of the selection.
        start: The first of them if they form a strided view, which is faster to use. Else None.
    """

    positions: Any
    start: int | None

    def view_of(self, flat: Any) -> Any:
        """The region as a view of `flat`, which is the buffer or its gradient."""
        positions = self.positions
        strides = [stride // positions.itemsize * flat.itemsize for stride in positions.strides]
        offset = (self.start or 0) * flat.itemsize
        return np.ndarray(positions.shape, flat.dtype, flat, offset, strides)

    def exchange(self, flat: Any, new: Any) -> Any:
        """Put `new` into this region of `flat`, and return what was there."""
        index: Any
        if self.start is None:
            target, index = flat, self.positions
        elif not self.positions.ndim:
            target, index = flat, self.start
        else:
            target, index = self.view_of(flat), ...
        old = np.array(target[index])
        target[index] = new
        return old


@dataclass(eq=False, slots=True)
class ReadRule:
    """The rule of a step that reads a region of a buffer with `buffer_size` entries."""

    region: Region
    buffer_size: int

    def accumulate(self, g: Any, so_far: Accumulated | None) -> Accumulated:
        """Add g to the gradient of the buffer."""
        region = self.region
        if is_traced(g) or (so_far and is_traced(so_far[0])):
            term = scatter_add(g, region.positions, self.buffer_size)
            return (term + so_far[0] if so_far else term), False
        if so_far is None:
            total = np.zeros(self.buffer_size, np.result_type(g))
        else:
            total, is_writable = so_far
            if not is_writable:
                total = np.array(total)
        if region.start is None:
            np.add.at(total, np.ravel(region.positions), np.ravel(g))
        elif not region.positions.ndim:
            total[region.start] += g
        else:
            view = region.view_of(total)
            view += g
        return total, True


@dataclass(eq=False, slots=True)
class Write:
    """The step that puts a value into a region of the buffer `flat`.

    Attributes:
        parents: The buffer's previous step, and the value's step if the value is traced.
        saved: The numbers that are not in the region at present: the old ones, or the new ones
            while the write is undone.
        is_last: Which of the values count, since only the last to go to one position does. None
            if no position repeats.
        vjp: Where autograd's steps have their rule. This one has `split_gradient` instead.
    """

    parents: tuple
    flat: Any
    region: Region
    saved: Any
    is_last: Any
    vjp: None = None

    def toggle(self) -> None:
        """Undo the write, or redo it if it is undone."""
        self.saved = self.region.exchange(self.flat, self.saved)

    def split_gradient(self, g: Any, is_writable: bool) -> tuple[Any, Any]:
        """The gradients of the buffer before the write, and of the value that was written."""
        if is_traced(g):
            of_value = g[self.region.positions]
            of_buffer = _with_zeros_at(g, self.region.positions)
        else:
            of_buffer = g if is_writable else np.array(g)
            of_value = self.region.exchange(of_buffer, 0.0)
        if self.is_last is not None:
            of_value = anp.where(self.is_last, of_value, 0.0)
        return of_buffer, of_value


@dataclass
class Buffer:
    """The memory of an array that has been written into.

    Attributes:
        base: The array that owns the memory.
        flat: Its entries in the order of memory.
        positions: 0, 1, 2 and so on. Indexing a view of this shows which entries an index selects.
        node: The step that stands for its present content.
    """

    base: Any
    flat: Any
    positions: Any
    node: Any = None

    @classmethod
    def of(cls, base: Any, views: Views, tape: Tape) -> "Buffer":
        dtype = np.int32 if base.size <= np.iinfo(np.int32).max else np.int64
        buffer = cls(base, base.ravel(order="K"), np.arange(base.size, dtype=dtype))
        region = buffer.region(views.first_array)

        def rule(g: Any) -> tuple:
            return (g[region.positions] if is_traced(g) else region.view_of(g),)

        buffer.node = new_node((views.first_node,), rule)
        gradient_bytes = base.nbytes
        buffer.add_step(buffer.node, buffer.positions.nbytes + gradient_bytes, tape)
        return buffer

    def region(self, view: Any, index: Any = ...) -> Region:
        """Where the entries `view[index]` lie."""
        if view is self.base and view.flags.c_contiguous:
            # A loop over single entries comes here, and is spared the work on strides.
            positions = self.positions.reshape(view.shape)[index]
            if type(positions) is not np.ndarray:
                return Region(np.asarray(positions), int(positions))
            if index is ... and view.size:
                return Region(positions, 0)
        positions = self._positions_of(view)[index]
        is_strided = np.ndim(positions) == 0 or positions.base is self.positions
        positions = np.asarray(positions)
        axes = zip(positions.shape, positions.strides, strict=True)
        is_broadcast = any(length > 1 and stride == 0 for length, stride in axes)
        if is_strided and positions.size and not is_broadcast:
            return Region(positions, int(positions.flat[0]))
        return Region(positions, None)

    def _positions_of(self, view: Any) -> Any:
        """A view of `positions` with the same layout as this view of the memory."""
        entry_bytes = self.flat.itemsize
        position_bytes = self.positions.itemsize
        start = (address_of(view) - address_of(self.flat)) // entry_bytes if view.size else 0
        strides = [stride // entry_bytes * position_bytes for stride in view.strides]
        dtype = self.positions.dtype
        return np.ndarray(view.shape, dtype, self.positions, start * position_bytes, strides)

    def read_rule(self, view: Any, index: Any = ...) -> ReadRule:
        return ReadRule(self.region(view, index), self.flat.size)

    def add_step(self, node: Any, n_bytes: int, tape: Tape) -> None:
        if self.flat.dtype.kind == "c":
            tape.complex_nodes.add(node)
        tape.add_step(node, n_bytes)


def _record_write(traced: Any, index: Any, value: Any, tape: Tape) -> bool:
    """Write and record `traced[index] = value`. False if the tape has failed before the write."""
    array = inner_value(traced)
    key = id(base_of(array))
    buffer = tape.buffers.get(key)
    if buffer is None:
        buffer = tape.buffers[key] = Buffer.of(base_of(array), tape.views[key], tape)
    region = buffer.region(array, index)
    shape = region.positions.shape
    if is_traced(value) and np.shape(inner_value(value)) != shape:
        value = _broadcast(value, shape)
    if tape.failure:  # The steps above have passed its limits.
        return False
    if _is_same_view(plain_value(value), array, index, region):
        return True

    is_last = None
    if region.start is None:
        old = buffer.flat[region.positions]
        is_mask = getattr(index, "dtype", None) == np.bool_
        if not is_mask:
            is_last = _last_at_each_position(region.positions)
    else:
        old = region.view_of(buffer.flat).copy()
    array[index] = plain_value(value)
    parents = (buffer.node, node_of(value)) if is_traced(value) else (buffer.node,)
    buffer.node = Write(parents, buffer.flat, region, old, is_last)

    views = _live_views(array, tape)
    buffer.add_step(buffer.node, old.nbytes, tape)
    for view in views:
        read = new_node((buffer.node,), buffer.read_rule(inner_value(view)))
        rebind(view, inner_value(view), read)
        buffer.add_step(read, 0, tape)
    return True


def _broadcast(value: Any, shape: tuple[int, ...]) -> Any:
    """Broadcast as an assignment does, which also drops extra leading axes of length 1."""
    n_extra_axes = max(value.ndim - len(shape), 0)
    return anp.reshape(value, value.shape[n_extra_axes:]) + np.zeros(shape)


def _is_forgotten(array: Any, tape: Tape) -> bool:
    """Whether the trace is ending. A plain call in another thread may write into a log then."""
    return not tape.failure and type(array) is np.ndarray and id(base_of(array)) not in tape.views


def _view_references(array: Any, tape: Tape) -> list[weakref.ref]:
    """The tape's list for this memory. There is none if another thread has just ended the trace."""
    views = tape.views.get(id(base_of(array)))
    return views.references if views else []


def _live_views(array: Any, tape: Tape) -> list[Any]:
    """The traced arrays in this memory that the code still holds. The tape forgets the others."""
    references = _view_references(array, tape)
    views = alive(references)
    references[:] = map(weakref.ref, views)
    return views


def _is_same_view(value: Any, array: Any, index: Any, region: Region) -> bool:
    """Whether `value` is `array[index]` itself, as in the write that ends `a[i:j] += b`."""
    if region.start is None or getattr(value, "base", None) is not base_of(array):
        return False
    return value.__array_interface__ == getattr(array[index], "__array_interface__", None)


def _last_at_each_position(positions: Any) -> Any:
    """A mask of the last occurrence of each position, or None if no position repeats."""
    _, from_the_end = np.unique(positions.ravel()[::-1], return_index=True)
    is_last = np.zeros(positions.size, bool)
    is_last[-1 - from_the_end] = True
    return None if is_last.all() else is_last.reshape(positions.shape)


# Forward mode traces a backward pass, so the two operations below need rules of their own.
@primitive
def scatter_add(g: Any, positions: Any, size: int) -> Any:
    """A vector of zeros, with each entry of g added at its position."""
    total = np.zeros(size, np.result_type(g))
    np.add.at(total, np.ravel(positions), np.ravel(g))
    return total


@primitive
def _with_zeros_at(g: Any, positions: Any) -> Any:
    g = np.array(g)
    g[positions] = 0.0
    return g


defvjp(scatter_add, lambda result, g, positions, size: lambda h: h[positions])
defvjp(_with_zeros_at, lambda result, g, positions: lambda h: _with_zeros_at(h, positions))
