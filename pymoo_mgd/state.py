"""Turns declared state into named arrays and plain values, and back.

A state is a dataclass or a named tuple. Its fields' annotations say how to rebuild it, so the
stored form names no class, and classes can be moved freely. A new field needs only a default.
"""

from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

# Marks a field that is not stored, but handed in by name on loading: an option or a shared part.
SUPPLIED = {"supplied": True}


def to_plain(state: Any) -> Any:
    """A class that has siblings in a field's annotation is told from them by its `kind`."""
    if is_dataclass(state):
        names = [f.name for f in fields(state) if not f.metadata and f.name in vars(state)]
        plain = {name: to_plain(getattr(state, name)) for name in names}
        return {**plain, "kind": state.kind} if hasattr(state, "kind") else plain
    if isinstance(state, tuple) and hasattr(state, "_fields"):
        return dict(zip(state._fields, map(to_plain, state), strict=True))
    return [to_plain(item) for item in state] if type(state) is list else state


def from_plain(annotation: Any, plain: Any, supplied: dict[str, Any]) -> Any:
    """None for a kind that no longer exists. A list leaves it out."""
    if get_origin(annotation) is list and plain is not None:
        items = (from_plain(get_args(annotation)[0], item, supplied) for item in plain)
        return [item for item in items if item is not None]
    records = _records(annotation)
    if not records or not isinstance(plain, dict):
        return plain
    record = next((r for r in records if getattr(r, "kind", None) == plain.get("kind")), None)
    if record is None:
        return None
    hints = _hints(record)
    handed_in = [f.name for f in fields(record) if f.metadata] if is_dataclass(record) else []
    stored = {
        k: from_plain(hints[k], v, supplied)
        for k, v in plain.items()
        if k in hints.keys() - {"kind"}
    }
    return record(**stored, **{name: supplied[name] for name in handed_in})


def _records(annotation: Any) -> list[Any]:
    """The dataclasses that an annotation allows: a union's members, and the kinds of a base."""
    members = get_args(annotation) if isinstance(annotation, UnionType) else [annotation]
    records: list[Any] = [
        m for m in members if isinstance(m, type) and (is_dataclass(m) or hasattr(m, "_fields"))
    ]
    return records + [kind for r in records for sub in r.__subclasses__() for kind in _records(sub)]


_hints = cache(get_type_hints)
