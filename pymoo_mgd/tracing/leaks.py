"""Puts plain numbers in the place of the traced values that the user's code has kept.

A box that anything still refers to after its trace has been kept. Most code keeps none, and then
nothing is searched, and nothing is ever copied.
"""

import gc
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ..code_origin import is_users
from .internals import ArrayBox, getval, sever
from .tape import Tape

_ATOMS = {float, int, str, bytes, bool, type(None), np.float64}
_OPAQUE = (type, ModuleType, FunctionType, np.generic)
_FIRST_TAIL = 64  # logs grow at their ends, so the first search looks no further back
_MOST_BEYOND = 200_000  # objects, nearest first: globals lead to everything in the process


def clean_up(tape: Tape, problem: Any, *, interrupted: bool) -> bool:
    """False if a box was kept outside the problem. It is made plain there too, where it can be."""
    sever(tape.boxes)
    tape.boxes = [tape.boxes[step] for step in range(len(tape.boxes)) if tape.is_held(step)]
    tail = _FIRST_TAIL
    while _any_held(tape):
        search = _Search(tail)
        search.clean([problem])
        if _any_held(tape):
            gc.collect(1)  # a caught error's traceback, say, holds boxes in a cycle
        if not search.cut_short:
            break
        tail *= 8
    if _any_held(tape) and not interrupted:
        gc.collect()
    if interrupted or not _any_held(tape):  # the interrupt's own traceback holds boxes
        return True
    _Search(tail=_MOST_BEYOND // 100).clean(_places_beyond(problem), _MOST_BEYOND)
    return False


def _any_held(tape: Tape) -> bool:
    return any(map(tape.is_held, range(len(tape.boxes))))


def _places_beyond(problem: Any) -> Iterator[Any]:
    """The globals of the user's modules, and the closures and classes of the user's code."""
    for thing in gc.get_objects():
        kind = type(thing)
        if kind is FunctionType and is_users(thing.__code__.co_filename):
            yield from (thing.__globals__, thing.__closure__, thing.__defaults__, vars(thing))
    for kind in type(problem).__mro__:
        yield list(vars(kind).values())


class _Search:
    """One walk over what an object holds. It skips all but the last `tail` items of a sequence."""

    def __init__(self, tail: int) -> None:
        self.tail, self.cut_short = tail, False
        self.seen: dict[int, tuple[Any, Any]] = {}
        self.waiting: deque[Any] = deque()

    def clean(self, roots: Iterable[Any], most: float = np.inf) -> None:
        for root in roots:
            self._plain(root)
        while self.waiting and len(self.seen) < most:
            with suppress(Exception):  # an object that will not be read or changed stays as it is
                self._visit(self.waiting.popleft())
        self.seen.clear()

    def _plain(self, thing: Any) -> Any:
        """What should stand in the place of `thing`. If that is itself, it is visited later."""
        kind = type(thing)
        if kind is ArrayBox:
            return getval(thing).copy() if np.ndim(getval(thing)) else getval(thing)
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
            items = [self._plain(item) for item in thing]
            if all(new is old for new, old in zip(items, thing, strict=True)):
                return thing
            return kind(*items) if hasattr(thing, "_fields") else kind(items)
        if issubclass(kind, np.ndarray) and any(type(cell) is ArrayBox for cell in thing.flat):
            self._visit(thing)
            with suppress(TypeError, ValueError):
                return thing.astype(float)
            return thing
        self.waiting.append(thing)
        return thing

    def _visit(self, thing: Any) -> None:
        if isinstance(thing, dict):
            for key in self._last(reversed(thing), len(thing)):
                new_key, value = self._plain(key), self._plain(thing[key])
                if new_key is not key:
                    del thing[key]
                if new_key is not key or value is not thing[key]:
                    thing[new_key] = value
        elif isinstance(thing, list | deque | np.ndarray):
            cells = thing.flat if isinstance(thing, np.ndarray) else thing
            for i in self._last(reversed(range(len(cells))), len(cells)):
                if (new := self._plain(cells[i])) is not cells[i]:
                    cells[i] = new
            self._plain(getattr(thing, "base", None))
        elif isinstance(thing, set):
            for item in [item for item in thing if self._plain(item) is not item]:
                thing.remove(item)
                thing.add(self._plain(item))
        elif isinstance(thing, CellType):
            thing.cell_contents = self._plain(thing.cell_contents)
        self._visit_attributes(thing)

    def _visit_attributes(self, thing: Any) -> None:
        if type(thing) in (dict, list, deque, set, np.ndarray):
            return
        self._plain(getattr(thing, "__dict__", None))
        slots = (getattr(kind, "__slots__", ()) for kind in type(thing).__mro__)
        for name in (name for names in slots for name in names):
            if (new := self._plain(old := getattr(thing, name, None))) is not old:
                object.__setattr__(thing, name, new)
        for held in gc.get_referents(thing):  # what a compiled class holds
            self._plain(held)

    def _last(self, backwards: Iterator[Any], size: int) -> list[Any]:
        self.cut_short |= size > self.tail
        return [item for item, _ in zip(backwards, range(self.tail), strict=False)]
