"""Turns declared state into named arrays and plain values, and back.

A state is a dataclass or a named tuple. Its fields' annotations say how to rebuild it, so the
stored form names no class, and classes can be moved freely. A new field needs only a default.
A class with a `version` of its own starts anew, from its defaults, if another one was stored.

Dataclasses may stand in fields and in lists, but not in dictionaries or plain tuples. `kind` and
`version` are no names for fields, and any metadata marks a field as SUPPLIED.
"""

from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from numpy.random import Generator
from scipy import sparse

# Marks a field that is not stored, but handed in by name on loading: an option or a shared part.
SUPPLIED = {"supplied": True}
_TAGS = ("kind", "version")
_PLAIN_TYPES = {type(None), bool, int, float, str}


def to_plain(state: Any) -> Any:
    """A class that has siblings in a field's annotation is told from them by its `kind`."""
    if type(state) in _PLAIN_TYPES or (type(state) is np.ndarray and not state.dtype.hasobject):
        return state  # These are most of a state, and the tests below are far slower.
    if is_dataclass(state):
        record: Any = type(state)
        names, tags = _stored_names_and_tags(record)
        values = vars(state)
        return {name: to_plain(values[name]) for name in names if name in values} | tags
    if isinstance(state, Enum):
        return state.name
    if isinstance(state, Generator):
        return state.bit_generator.state
    if sparse.issparse(state):
        matrix = state.tocsr()
        return {"csr": (matrix.data, matrix.indices, matrix.indptr), "shape": matrix.shape}
    if type(state) is np.ndarray and state.size and sparse.issparse(state.flat[0]):
        return {"csr": [to_plain(matrix) for matrix in state]}
    if isinstance(state, tuple) and hasattr(state, "_fields"):
        return dict(zip(state._fields, map(to_plain, state), strict=True))
    return [to_plain(item) for item in state] if type(state) is list else state


def from_plain(annotation: Any, plain: Any, supplied: dict[str, Any]) -> Any:
    """None for a kind that no longer exists. A list leaves it out."""
    if get_origin(annotation) is list and plain is not None:
        items = [from_plain(get_args(annotation)[0], item, supplied) for item in plain]
        return [
            new for new, old in zip(items, plain, strict=True) if new is not None or old is None
        ]
    if isinstance(plain, str):
        enums = [m for m in _members(annotation) if isinstance(m, type) and issubclass(m, Enum)]
        return enums[0][plain] if enums else plain
    if not isinstance(plain, dict):
        return plain
    if "bit_generator" in plain:
        bits = getattr(np.random, plain["bit_generator"])(0)
        bits.state = plain
        return Generator(bits)
    if plain.keys() == {"csr", "shape"}:
        return sparse.csr_array(plain["csr"], plain["shape"])
    if plain.keys() == {"csr"} and isinstance(plain["csr"], list):
        return np.fromiter((from_plain(Any, matrix, {}) for matrix in plain["csr"]), object)
    if not (records := _records(annotation)):
        return plain
    record = next((r for r in records if getattr(r, "kind", None) == plain.get("kind")), None)
    if record is None:
        return None
    if getattr(record, "version", 1) != plain.get("version", 1):
        return record()
    hints = _hints(record)
    handed_in = [f.name for f in fields(record) if f.metadata] if is_dataclass(record) else []
    known = hints.keys() - _TAGS
    stored = {k: from_plain(hints[k], v, supplied) for k, v in plain.items() if k in known}
    return record(**stored, **{name: supplied[name] for name in handed_in})


def supplied_fields(state: Any) -> dict[str, Any]:
    """The fields of a dataclass that are marked SUPPLIED."""
    return {each.name: getattr(state, each.name) for each in fields(state) if each.metadata}


def restore(state: Any, plain: dict[str, Any]) -> None:
    """Set a dataclass back, in place, to what `to_plain` once made of it."""
    vars(state).update(vars(from_plain(type(state), plain, supplied_fields(state))))


@cache
def _stored_names_and_tags(record: Any) -> tuple[list[str], dict[str, Any]]:
    names = [each.name for each in fields(record) if not each.metadata]
    return names, {tag: getattr(record, tag) for tag in _TAGS if hasattr(record, tag)}


def _members(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)


def _records(annotation: Any) -> list[Any]:
    """The dataclasses that an annotation allows: a union's members, and the kinds of a base."""
    members = _members(annotation)
    records: list[Any] = [
        m for m in members if isinstance(m, type) and (is_dataclass(m) or hasattr(m, "_fields"))
    ]
    return records + [kind for r in records for sub in r.__subclasses__() for kind in _records(sub)]


_hints = cache(get_type_hints)
