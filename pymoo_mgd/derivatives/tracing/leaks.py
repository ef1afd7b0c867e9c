"""After a trace, puts plain values in the place of the traced ones that the problem has kept.

A traced value that anything still refers to after its trace has been kept, as in a log. Most code
keeps none, and then nothing is searched. The problem is never copied.
"""

import gc
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ...core.code_origin import (
    is_problem_class,
    is_problem_code,
    is_user_file,
    raise_if_from_a_signal,
)
from .internals import Box, TracedValue, plain_value
from .tape import Proxy, Tape, original_of

_ATOMIC_TYPES = {float, int, str, bytes, bool, type(None), np.float64}
_OPAQUE_TYPES = (ModuleType, FunctionType, np.generic)
_BARE_CONTAINER_TYPES = (dict, list, deque, set, np.ndarray)

# Logs grow at their ends. So a search reads only a span of items at each end of a sequence, and
# visits a number of objects in proportion. If that finds too little, a wider search follows.
_FIRST_SPAN = 16
_SPAN_GROWTH = 8
_OBJECTS_PER_SPAN_ITEM = 16
# Global names lead to everything in the process, so the search outside the problem is cut off.
_SPAN_OUTSIDE = 2000
_MAX_OBJECTS_OUTSIDE = 200_000


def replace_kept_values(tape: Tape, problem: Any, *, is_interrupted: bool) -> bool:
    """True if a value was kept outside the problem. It is replaced there too, if it is found."""
    tape.forget_steps()
    if tape.has_live_values:
        tape.recording = None  # A later call may use them, as a solver does its previous answer.
    _replace_within(problem, tape)
    if tape.has_live_values and not is_interrupted:
        gc.collect()
    if not tape.has_live_values:
        return False
    for installed in (False, True):
        if tape.has_live_values:
            _Search(_SPAN_OUTSIDE).run(_global_state(installed=installed), _MAX_OBJECTS_OUTSIDE)
    return not is_interrupted  # An interrupt's own traceback holds traced values.


def _replace_within(problem: Any, tape: Tape) -> None:
    span = _FIRST_SPAN
    while tape.has_live_values:
        search = _Search(span)
        search.run([problem], _OBJECTS_PER_SPAN_ITEM * span)
        if tape.has_live_values:
            gc.collect(1)  # The traceback of a caught error may hold traced values in a cycle.
        if not search.is_partial:
            return
        span *= _SPAN_GROWTH


def _global_state(*, installed: bool) -> Iterator[Any]:
    """The globals, closures and defaults of the user's functions, or of installed problems'."""
    for function in gc.get_objects():
        if type(function) is not FunctionType:
            continue
        file = function.__code__.co_filename
        is_installed = not is_user_file(file)
        if is_installed == installed and is_problem_code(
            function.__globals__.get("__name__"), file
        ):
            yield function.__globals__
            yield function.__closure__
            yield function.__defaults__
            yield vars(function)


class _Search:
    """A breadth-first walk over what some objects hold, which replaces each traced value it meets.

    Attributes:
        span: How many items it reads at each end of a sequence.
        is_partial: Whether it has skipped anything.
        seen: By its id, each object that it has met, with its replacement. Holding the object
            keeps Python from giving its id to another.
        queue: The mutable objects that it has yet to visit.
    """

    def __init__(self, span: int) -> None:
        self.span = span
        self.is_partial = False
        self.seen: dict[int, tuple[Any, Any]] = {}
        self.queue: deque[Any] = deque()

    def run(self, roots: Iterable[Any], max_objects: int) -> None:
        for root in roots:
            self._replacement(root)
        for _ in range(max_objects):
            if not self.queue:
                break
            try:
                self._visit(self.queue.popleft())
            except Exception as error:  # An object that cannot be read or changed stays as it is.
                raise_if_from_a_signal(error)
        if self.queue:
            self.is_partial = True
        self.seen.clear()
        self.queue.clear()

    def _replacement(self, thing: Any) -> Any:
        """What should stand in the place of `thing`. A mutable object stays, and is queued."""
        kind = type(thing)
        if issubclass(kind, Box):
            value = plain_value(thing)
            if hasattr(thing, "_is_python_float") and isinstance(value, np.generic):
                return value.item()
            return value
        if issubclass(kind, Proxy):
            return original_of(thing)
        if kind in _ATOMIC_TYPES or issubclass(kind, _OPAQUE_TYPES):
            return thing
        if issubclass(kind, np.ndarray) and thing.dtype != object:
            return thing
        if id(thing) not in self.seen:
            self.seen[id(thing)] = thing, thing  # This ends the recursion if it holds itself.
            self.seen[id(thing)] = thing, self._replacement_of_container(thing)
        return self.seen[id(thing)][1]

    def _replacement_of_container(self, thing: Any) -> Any:
        kind = type(thing)
        if issubclass(kind, tuple | frozenset):
            return self._rebuild_immutable(thing)
        if issubclass(kind, np.ndarray) and TracedValue in map(type, thing.flat):
            return self._rebuild_object_array(thing)
        self.queue.append(thing)
        return thing

    def _rebuild_immutable(self, container: Any) -> Any:
        kind = type(container)
        old = container if issubclass(kind, tuple) else tuple(container)
        new = {i: self._replacement(old[i]) for i in self._indices_at_ends(len(old))}
        if all(item is old[i] for i, item in new.items()):
            return container
        items = [new.get(i, item) for i, item in enumerate(old)]
        return kind._make(items) if hasattr(kind, "_make") else kind(items)

    def _rebuild_object_array(self, array: Any) -> Any:
        """An array of numbers gets the numeric type that a plain call would have given it."""
        array.flat[:] = np.fromiter(map(self._replacement, array.flat), object)
        self._replacement(array.base)
        if all(isinstance(entry, int | float | complex) for entry in array.flat):
            return np.array(array.tolist())
        return array

    def _visit(self, thing: Any) -> None:
        pandas = sys.modules.get("pandas")
        if isinstance(thing, type):
            self._visit_class(thing)
        elif pandas and isinstance(thing, pandas.DataFrame):
            self._visit_data_frame(thing)
        elif pandas and isinstance(thing, pandas.Series):
            self._visit_series(thing)
        else:
            self._visit_items(thing)
            self._visit_attributes(thing)

    def _visit_items(self, thing: Any) -> None:
        if isinstance(thing, dict):
            self._visit_dict(thing)
        elif isinstance(thing, list | deque | np.ndarray):
            items = thing.flat if isinstance(thing, np.ndarray) else thing
            for i in self._indices_at_ends(len(items)):
                self._replace_item(items, i)
            self._replacement(getattr(thing, "base", None))
        elif isinstance(thing, set):
            for old in list(thing):
                new = self._replacement(old)
                if new is not old:
                    thing.add(new)
                    thing.remove(old)
        elif isinstance(thing, CellType):
            thing.cell_contents = self._replacement(thing.cell_contents)

    def _visit_dict(self, mapping: dict) -> None:
        if len(mapping) > 2 * self.span:
            self.is_partial = True
        last_keys = list(islice(reversed(mapping), self.span))[::-1]
        first_keys = list(islice(mapping, min(self.span, len(mapping) - len(last_keys))))
        for key in first_keys + last_keys:
            self._replace_item(mapping, key)
            new_key = self._replacement(key)
            if new_key is not key:
                mapping[new_key] = mapping.pop(key)

    def _replace_item(self, container: Any, key: Any) -> None:
        old = container[key]
        new = self._replacement(old)
        # A plain call in another thread may have put something newer there in the meantime.
        if new is not old and container[key] is old:
            container[key] = new

    def _visit_attributes(self, thing: Any) -> None:
        if type(thing) in _BARE_CONTAINER_TYPES:
            return
        self._replacement(getattr(thing, "__dict__", None))
        self._replacement(type(thing))
        for kind in type(thing).__mro__:
            for name in getattr(kind, "__slots__", ()):
                old = getattr(thing, name, None)
                new = self._replacement(old)
                if new is not old:
                    object.__setattr__(thing, name, new)
        for held in gc.get_referents(thing):  # Only this shows what a compiled class holds.
            self._replacement(held)

    def _visit_class(self, kind: type) -> None:
        for base in filter(is_problem_class, kind.__mro__):
            for name, old in list(vars(base).items()):
                if name.startswith("__"):
                    continue
                new = self._replacement(old)
                if new is not old:
                    type.__setattr__(base, name, new)

    def _visit_data_frame(self, frame: Any) -> None:
        for column in range(frame.shape[1]):
            numbers = self._numeric_series(frame.iloc[:, column])
            if numbers is not None:
                frame.isetitem(column, numbers)

    def _visit_series(self, series: Any) -> None:
        numbers = self._numeric_series(series)
        if numbers is not None:
            series._update_inplace(numbers)  # No public method changes a Series' type in place.

    def _numeric_series(self, series: Any) -> Any:
        """The Series as a plain call would have made it, or None if it holds nothing traced."""
        if series.dtype != object:
            return None
        entries = np.fromiter(map(self._replacement, series), object)
        if all(new is old for new, old in zip(entries, series, strict=True)):
            return None
        self._replacement(series.to_numpy().base)  # pandas may keep the old block of entries.
        return type(series)(entries, series.index, object, series.name).infer_objects()

    def _indices_at_ends(self, size: int) -> Iterable[int]:
        if size <= 2 * self.span:
            return range(size)
        self.is_partial = True
        return [*range(self.span), *range(size - self.span, size)]
