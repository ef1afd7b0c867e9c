"""The options in `name:option=value,...`. pymoo's classes swallow any, so they are checked here."""

import ast
import inspect
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from ..algorithms.domain import require_within_limits
from ..core.checks import suggestion
from .errors import UserCodeError, describe, line_of

_OPEN_ENDED = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)


def split(text: str) -> tuple[str, dict[str, Any]]:
    name, _, rest = text.partition(":")
    options = {}
    for item in filter(None, rest.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (equals and key.isidentifier()):
            raise ValueError(f"Cannot read {item!r} in {text!r}. Write name:option=value,...")
        if key in options:
            raise ValueError(f"{text!r} gives {key} twice. Keep one.")
        try:
            options[key] = ast.literal_eval(value.title() if value in ("true", "false") else value)
        except (ValueError, SyntaxError):
            options[key] = value
    return name.strip(), options


def constructed(label: str, make: Callable, options: dict[str, Any]) -> Any:
    """The problem `make(**options)`."""
    sizes = [options.get(name, 1) for name in ("n_var", "n_obj")]
    if all(isinstance(size, int | float) for size in sizes):  # before it allocates its bounds
        require_within_limits(1, *sizes)
    try:
        problem = make(**options)
    except (Exception, SystemExit) as error:
        if line_of(error):
            raise UserCodeError(f"Making {label} failed. {describe(error)}") from error
        if isinstance(error, TypeError):
            raise TypeError(f"{label}: {error}. Give options as {label}:name=value,...") from None
        raise
    require_taken(label, make, problem, options)
    return problem


def require_taken(label: str, make: Callable, made: Any, options: dict[str, Any]) -> None:
    own = _parameters(make.__init__ if isinstance(make, type) else make)  # type: ignore[misc]
    known = set(own)
    mentioned: set[str] = set()
    for kind in type(made).__mro__[:-1]:
        known.update(_parameters(vars(kind).get("__init__")))
        if not kind.__module__.startswith("pymoo.core"):
            mentioned.update(text for f in vars(kind).values() for text in _strings(f))
    mentioned.update(_strings(make))  # as in kwargs.get("load")
    for name, value in options.items():
        if name not in known | mentioned:
            raise ValueError(f"{label} has no option {name!r}. {suggestion(name, sorted(known))}")
        kept = getattr(made, name, None)
        is_size = name in ("n_var", "n_obj", "xl", "xu") and name not in own and kept is not None
        if is_size and not np.all(kept == value):
            raise ValueError(f"{label} ignores the option {name!r}, and keeps its own. Remove it.")


def _parameters(function: Any) -> list[str]:
    if not callable(function):
        return []
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind not in _OPEN_ENDED and p.name != "self"]


def _strings(thing: Any) -> Iterator[str]:
    if isinstance(thing, str):
        yield thing
    elif isinstance(thing, tuple):
        for item in thing:
            yield from _strings(item)
    elif isinstance(thing, FunctionType | CodeType):
        code: Any = getattr(thing, "__code__", thing)
        for constant in code.co_consts:
            yield from _strings(constant)
