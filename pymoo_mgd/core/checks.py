"""Checks of options, with errors that name the cause and the cure."""

import inspect
import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

MOST_GIGABYTES = 32  # for the arrays of one run: far more than any that ends in reasonable time
_LIBRARIES = {"pymoo_mgd", "pymoo", "scipy", *sys.stdlib_module_names}


class MGDWarning(UserWarning):
    """A run went on, but its result or its cost is not what its user would assume.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", MGDWarning)  # to stop at the first
    """


_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def give_warning(text: str) -> None:
    """An MGDWarning at the user's call, or a note if this thread is making a run of a study."""
    if (notes := _notes.get()) is None:
        warnings.warn(text, MGDWarning, stacklevel=_level_of_the_users_call())
    elif text not in notes:
        notes.append(text)


def _level_of_the_users_call() -> int:
    """The stack level, from `give_warning`, of the nearest frame that is not a library's."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        level, frame = level + 1, frame.f_back
    return level


@contextmanager
def warnings_as_notes() -> Iterator[list[str]]:
    """Unlike `warnings.catch_warnings`, it changes nothing for other threads."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def suggestion(name: object, known: Iterable[str]) -> str:
    """The closest known name, or else all of them."""
    known = list(known)
    close = get_close_matches(str(name), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def require_choice(option: str, value: object, known: Iterable[str]) -> None:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"Unknown {option} {value!r}. {suggestion(value, known)}")


def require_integer(option: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{option} must be an integer of at least {least}, not {value!r}.")


def require_between(option: str, value: Any, low: float, high: float) -> None:
    """Require low < value < high."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise ValueError(f"{option} must be a number in ({low:g}, {high:g}), not {value!r}.")


def require_flag(option: str, value: Any) -> None:
    if value not in (True, False):
        raise ValueError(f"{option} must be True or False, not {value!r}.")


def require_room(n_floats: float, what: str, cure: str) -> None:
    """Refuse at once what would later run out of memory."""
    gigabytes = 8 * n_floats / 1e9
    if gigabytes > MOST_GIGABYTES:
        raise ValueError(
            f"{what} would need about {math.ceil(gigabytes):,} GB of memory, and the limit is "
            f"{MOST_GIGABYTES} GB. {cure}"
        )
