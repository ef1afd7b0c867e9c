"""The pickled form of an algorithm: its options as they are, and the rest as plain state."""

import copy
from typing import Any

from numpy.random import Generator

from ..core.bounds import Bounds
from ..core.model import FailureFilter
from ..core.state import from_plain, to_plain
from ..core.variables import Variables
from ..evaluation.batch import Batch
from ..evaluation.driver import Driver
from ..legacy import upgraded
from .output import DescentOutput
from .progress import Progress
from .results import LazyPopulation

FORMAT_VERSION = 7
RECORDS = {
    "_bounds": Bounds,
    "_variables": Variables,
    "_failures": FailureFilter,
    "_first_batch": Batch,
    "_off": LazyPopulation,
    "_progress": Progress,
    "random_state": Generator,
}
_OWN_OUTPUT = "descent"  # stands for a DescentOutput


def packed(algorithm: Any) -> dict[str, Any]:
    state = {**vars(algorithm), "format_version": FORMAT_VERSION}
    # A history entry has nothing but its views. A run builds them anew.
    views = state["_views"] if state["_driver"] is None and not algorithm._first_batch else {}
    state["_views"] = {name: to_plain(view) for name, view in views.items()}
    state.update(
        {name: to_plain(state[name]) for name in (*algorithm._records, "_driver") if name in state}
    )
    if type(state["output"]) is DescentOutput:
        state["output"] = _OWN_OUTPUT
    display = state["display"]
    own_output = type(getattr(display, "output", None)) is DescentOutput
    if own_output or getattr(display, "progress", None):
        display = state["display"] = copy.copy(display)
        display.progress = None  # a running generator
        display.output = _OWN_OUTPUT if own_output else display.output
    return state


def unpack(algorithm: Any, state: dict[str, Any]) -> None:
    state = upgraded(dict(state))
    if (version := state.pop("format_version", None)) != FORMAT_VERSION:
        raise ValueError(
            f"This checkpoint has format version {version}, and this pymoo-mgd reads versions up "
            f"to {FORMAT_VERSION}. Upgrade pymoo-mgd to open it."
        )
    state.update(
        {
            name: from_plain(kind, state[name], {})
            for name, kind in algorithm._records.items()
            if name in state
        }
    )
    state["_views"] = {k: from_plain(LazyPopulation, v, {}) for k, v in state["_views"].items()}
    if state["output"] == _OWN_OUTPUT:
        state["output"] = DescentOutput()
    if getattr(state["display"], "output", None) == _OWN_OUTPUT:
        state["display"].output = DescentOutput()
    vars(algorithm).update(state)
    if state["_driver"] is not None:
        algorithm._driver = from_plain(Driver, state["_driver"], algorithm._parts())
