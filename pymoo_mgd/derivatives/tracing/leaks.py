"""Puts plain numbers in the place of the traced values that the user's code has kept.

A box that anything still refers to after its trace has been kept. Most code keeps none, and then
nothing is searched, and nothing is ever copied.
"""

import gc
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ...core.code_origin import is_models, is_models_class, is_users, raise_if_from_a_signal
from .internals import Box, TracedBox, getval
from .tape import Borrowed, Tape, original

_ATOMS = {float, int, str, bytes, bool, type(None), np.float64}
_OPAQUE = (ModuleType, FunctionType, np.generic)
_FIRST_SPAN = 16  # logs grow at their ends, so the first search looks no further in
_OBJECTS_A_SPAN = 16
_MOST_BEYOND = 200_000  # objects, nearest first: globals lead to everything in the process


def clean_up(tape: Tape, problem: Any, *, interrupted: bool) -> bool:
    """False if a box was kept outside the problem. It is made plain there too, where it can be."""
    tape.forget()
    span = _FIRST_SPAN
    while tape.is_kept:
        search = _Search(span)
        search.clean([problem], _OBJECTS_A_SPAN * span)
        if tape.is_kept:
            gc.collect(1)  # a caught error's traceback, say, holds boxes in a cycle
        if not search.is_partial:
            break
        span *= 8
    if tape.is_kept and not interrupted:
        gc.collect()
    if not tape.is_kept:
        return True
    for installed in (False, True):
        if tape.is_kept:
            _Search(_MOST_BEYOND // 100).clean(_places_beyond(installed=installed), _MOST_BEYOND)
    return interrupted  # the interrupt's own traceback holds boxes


def _places_beyond(*, installed: bool) -> Iterator[Any]:
    """The globals and closures of the user's code, or of the installed code that may be a model."""
    for thing in gc.get_objects():
        if type(thing) is FunctionType:
            scope, file = thing.__globals__, thing.__code__.co_filename
            if is_users(file) != installed and is_models(scope.get("__name__"), file):
                yield from (scope, thing.__closure__, thing.__defaults__, vars(thing))


class _Search:
    """One walk over what an object holds. It reads `span` items at each end of a sequence."""

    def __init__(self, span: int) -> None:
        self.span, self.is_partial = span, False
        self.seen: dict[int, tuple[Any, Any]] = {}
        self.waiting: deque[Any] = deque()

    def clean(self, roots: Iterable[Any], most: int) -> None:
        for root in roots:
            self._plain(root)
        for _ in range(most):
            if not self.waiting:
                break
            try:
                self._visit(self.waiting.popleft())
            except Exception as error:  # an object that will not be read or changed stays as it is
                raise_if_from_a_signal(error)
        self.is_partial |= bool(self.waiting)
        self.seen.clear()
        self.waiting.clear()

    def _plain(self, thing: Any) -> Any:
        """What should stand in the place of `thing`. If that is itself, it is visited later."""
        kind = type(thing)
        if issubclass(kind, Box):
            is_float = hasattr(thing, "_is_float") and isinstance(getval(thing), np.generic)
            return getval(thing).item() if is_float else getval(thing)
        if issubclass(kind, Borrowed):
            return original(thing)
        if kind in _ATOMS or issubclass(kind, _OPAQUE):
            return thing
        if issubclass(kind, np.ndarray) and thing.dtype != object:
            return thing
        if id(thing) not in self.seen:
            self.seen[id(thing)] = thing, thing  # held, so that its id is not given to another
            self.seen[id(thing)] = thing, self._rebuilt(thing)
        return self.seen[id(thing)][1]

    def _rebuilt(self, thing: Any) -> Any:
        kind = type(thing)
        if issubclass(kind, tuple | frozenset):
            old = thing if issubclass(kind, tuple) else tuple(thing)
            new = {i: self._plain(old[i]) for i in self._ends(len(old))}
            if all(item is old[i] for i, item in new.items()):
                return thing
            items = [new.get(i, item) for i, item in enumerate(old)]
            return kind._make(items) if hasattr(kind, "_make") else kind(items)
        if issubclass(kind, np.ndarray) and TracedBox in map(type, thing.flat):
            thing.flat[:] = np.fromiter(map(self._plain, thing.flat), object)
            self._plain(thing.base)
            are_numbers = all(isinstance(cell, int | float | complex) for cell in thing.flat)
            return np.array(thing.tolist()) if are_numbers else thing
        self.waiting.append(thing)
        return thing

    def _visit(self, thing: Any) -> None:
        if isinstance(thing, type):
            return self._visit_class(thing)
        if (pandas := sys.modules.get("pandas")) and isinstance(thing, pandas.DataFrame):
            return self._visit_frame(thing)
        if pandas and isinstance(thing, pandas.Series):
            if (numbers := self._numbers(thing)) is not None:
                thing._update_inplace(numbers)  # no public method changes a Series' type in place
            return None
        if isinstance(thing, dict):
            self._visit_dict(thing)
        elif isinstance(thing, list | deque | np.ndarray):
            cells = thing.flat if isinstance(thing, np.ndarray) else thing
            for i in self._ends(len(cells)):
                self._replace(cells, i)
            self._plain(getattr(thing, "base", None))
        elif isinstance(thing, set):
            for item in [item for item in thing if self._plain(item) is not item]:
                thing.add(self._plain(item))
                thing.remove(item)
        elif isinstance(thing, CellType):
            thing.cell_contents = self._plain(thing.cell_contents)
        self._visit_attributes(thing)

    def _visit_dict(self, thing: dict) -> None:
        self.is_partial |= len(thing) > 2 * self.span
        last = list(islice(reversed(thing), self.span))[::-1]
        for key in [*islice(thing, min(self.span, len(thing) - len(last))), *last]:
            self._replace(thing, key)
            if (new_key := self._plain(key)) is not key:
                thing[new_key] = thing.pop(key)

    def _replace(self, holder: Any, place: Any) -> None:
        """Unless another thread has put something newer there meanwhile."""
        if (new := self._plain(old := holder[place])) is not old and holder[place] is old:
            holder[place] = new

    def _visit_class(self, kind: type) -> None:
        for base in filter(is_models_class, kind.__mro__):
            for name, old in list(vars(base).items()):
                if not name.startswith("__") and (new := self._plain(old)) is not old:
                    type.__setattr__(base, name, new)

    def _visit_frame(self, frame: Any) -> None:
        for column in range(frame.shape[1]):
            if (numbers := self._numbers(frame.iloc[:, column])) is not None:
                frame.isetitem(column, numbers)

    def _numbers(self, series: Any) -> Any:
        """A column that boxes have made one of objects, as it would have been. Else None."""
        if series.dtype != object:
            return None
        cells = np.fromiter(map(self._plain, series), object)
        if all(new is old for new, old in zip(cells, series, strict=True)):
            return None
        self._plain(series.to_numpy().base)  # pandas may keep the old block
        return type(series)(cells, series.index, object, series.name).infer_objects()

    def _visit_attributes(self, thing: Any) -> None:
        if type(thing) in (dict, list, deque, set, np.ndarray):
            return
        self._plain(getattr(thing, "__dict__", None))
        self._plain(type(thing))
        slots = (getattr(kind, "__slots__", ()) for kind in type(thing).__mro__)
        for name in (name for names in slots for name in names):
            if (new := self._plain(old := getattr(thing, name, None))) is not old:
                object.__setattr__(thing, name, new)
        for held in gc.get_referents(thing):  # what a compiled class holds
            self._plain(held)

    def _ends(self, size: int) -> Iterable[int]:
        if size <= 2 * self.span:
            return range(size)
        self.is_partial = True
        return [*range(self.span), *range(size - self.span, size)]
