"""Assignment into traced arrays, which every view of the same memory sees, as in NumPy."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from .internals import getval, level_of, rebind, unbroadcast_f
from .tape import TAPES


@primitive
def assigned(array: Any, value: Any, index: Any) -> Any:
    result = np.array(array)
    result[index] = value
    return result


def _written(array: Any, g: Any, index: Any) -> Any:
    """The gradient of what was written. Of values sent to one place, only the last counts."""
    parts = index if isinstance(index, tuple) else (index,)
    if not any(np.ndim(part) and np.asarray(part).dtype != bool for part in parts):
        return g[index]
    order, last = np.arange(g[index].size).reshape(g[index].shape), np.zeros(array.shape, int)
    last[index] = order
    return np.where(last[index] == order, g[index], 0.0)


def _value_rule(result: Any, array: Any, value: Any, index: Any) -> Any:
    # NumPy lets a value have leading axes of length 1 that its place lacks.
    lead = (1,) * (np.ndim(value) - np.ndim(result[index]))
    return unbroadcast_f(
        value, lambda g: np.reshape(part := _written(array, g, index), lead + np.shape(part))
    )


defvjp(assigned, lambda result, array, value, index: lambda g: assigned(g, 0.0, index), _value_rule)


def assign(box: Any, index: Any, value: Any) -> None:
    """box[index] = value. Earlier steps need the old numbers, so the memory is copied first."""
    if isinstance(index, np.ndarray) and index.dtype == bool and not index.any():
        return
    tape, own = TAPES[level_of(box)], getval(box)
    memory = own if own.base is None else own.base
    steps = tape.views.pop(id(memory), [])
    if id(memory) in tape.owners:
        steps.append(tape.owners.pop(id(memory)))
    steps = [step for step in steps if tape.is_held(step)]
    sharers = [tape.boxes[s] for s in steps if np.may_share_memory(getval(tape.boxes[s]), memory)]
    result = assigned(box, value, index)
    if all(sharer is box for sharer in sharers):
        rebind(box, getval(result), result)
        tape.views[id(getval(result))] += [step for step in steps if tape.boxes[step] is box]
        return
    copy = np.array(memory, order="K")
    _same_view(own, memory, copy)[...] = getval(result)
    numbers = np.full_like(copy, -1, dtype=f"i{copy.itemsize}")
    _same_view(own, memory, numbers)[...] = np.arange(own.size).reshape(own.shape)
    for sharer in sharers:
        old, history = getval(sharer), result if sharer is box else sharer
        source = _same_view(old, memory, numbers)
        if sharer is not box and (source >= 0).any():
            history = assigned(sharer, anp.ravel(result)[source[source >= 0]], source >= 0)
        rebind(sharer, _same_view(old, memory, copy), history)
    tape.views[id(copy)] += steps


def _same_view(view: Any, memory: Any, other: Any) -> Any:
    """The view of `other` that `view` is of `memory`."""
    offset = view.ctypes.data - memory.ctypes.data if view.size else 0
    return np.ndarray(view.shape, other.dtype, other.ravel(order="K"), offset, view.strides)
