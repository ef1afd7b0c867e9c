"""Turns declared state into named arrays and plain values, and back.

A state is a dataclass. Its fields' annotations say how to rebuild it, so the stored form names no
class, and classes can be moved or renamed freely. A new field needs only a default.
"""

from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

# Marks a field that is not stored, but handed in by its name on loading: an option or a shared part.
SUPPLIED = {"supplied": True}


def to_plain(state: Any) -> Any:
    """A class that has siblings in a field's annotation is told from them by its `kind`."""
    if is_dataclass(state):
        plain = {f.name: to_plain(getattr(state, f.name)) for f in fields(state) if not f.metadata}
        return {**plain, "kind": state.kind} if hasattr(state, "kind") else plain
    return [to_plain(item) for item in state] if type(state) is list else state


def from_plain(annotation: Any, plain: Any, supplied: dict[str, Any]) -> Any:
    if plain is None:
        return None
    if get_origin(annotation) is list:
        return [from_plain(get_args(annotation)[0], item, supplied) for item in plain]
    records = _records(annotation)
    if not records or not isinstance(plain, dict):
        return plain
    record = next(r for r in records if getattr(r, "kind", None) == plain.get("kind"))
    values = {}
    for field in fields(record):
        if field.metadata:
            values[field.name] = supplied[field.name]
        elif field.name in plain or field.default is field.default_factory is MISSING:
            values[field.name] = from_plain(_hints(record)[field.name], plain[field.name], supplied)
    return record(**values)


def _records(annotation: Any) -> list[Any]:
    """The dataclasses that an annotation allows: a union's members, and the kinds of a base."""
    members = get_args(annotation) if isinstance(annotation, UnionType) else [annotation]
    records = [m for m in members if m is not NoneType and isinstance(m, type) and is_dataclass(m)]
    return records + [kind for r in records for sub in r.__subclasses__() for kind in _records(sub)]


_hints = cache(get_type_hints)
