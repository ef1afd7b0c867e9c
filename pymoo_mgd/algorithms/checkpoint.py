"""The pickled form of an algorithm: its options as they are, and the rest as plain state.

Unpickling skips `__init__`, so a new attribute of an algorithm needs a default in its class. If it
holds a dataclass, list it in RECORDS.
"""

import copy
from typing import Any

from numpy.random import Generator

from ..core.bounds import Bounds
from ..core.caller import FailureFilter
from ..core.state import from_plain, to_plain
from ..core.variables import Variables
from ..evaluation.driver import Driver
from ..legacy import upgraded
from .output import DescentOutput, Progress
from .results import LazyPopulation
from .start import Start

FORMAT_VERSION = 7
RECORDS = {
    "_bounds": Bounds,
    "_variables": Variables,
    "_failures": FailureFilter,
    "_start": Start,
    "_off": LazyPopulation,
    "_progress": Progress,
    "random_state": Generator,
}
_OWN_OUTPUT = "descent"  # stands for a DescentOutput


def packed(algorithm: Any) -> dict[str, Any]:
    state = {**vars(algorithm), "format_version": FORMAT_VERSION}
    for name in (*algorithm._records, "_driver"):
        if name in state:
            state[name] = to_plain(state[name])
    # An entry of the history has nothing but its views. A run builds them anew.
    is_a_run = algorithm._start is not None or algorithm._driver is not None
    views = {} if is_a_run else algorithm._views
    state["_views"] = {name: to_plain(view) for name, view in views.items()}

    if type(state["output"]) is DescentOutput:
        state["output"] = _OWN_OUTPUT
    display = state["display"]
    has_own_output = type(getattr(display, "output", None)) is DescentOutput
    if has_own_output or getattr(display, "progress", None):
        display = state["display"] = copy.copy(display)
        display.progress = None  # a progress bar holds a running generator
        if has_own_output:
            display.output = _OWN_OUTPUT
    return state


def unpack(algorithm: Any, state: dict[str, Any]) -> None:
    state = upgraded(dict(state))
    version = state.pop("format_version", None)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"This checkpoint has format version {version}, and this pymoo-mgd reads versions up "
            f"to {FORMAT_VERSION}. Upgrade pymoo-mgd to open it."
        )
    for name, annotation in algorithm._records.items():
        if name in state:
            state[name] = from_plain(annotation, state[name], {})
    views = state["_views"].items()
    state["_views"] = {name: from_plain(LazyPopulation, view, {}) for name, view in views}
    if state["output"] == _OWN_OUTPUT:
        state["output"] = DescentOutput()
    if getattr(state["display"], "output", None) == _OWN_OUTPUT:
        state["display"].output = DescentOutput()
    vars(algorithm).update(state)
    if state["_driver"] is not None:  # last, since its parts are handed the options
        algorithm._driver = from_plain(Driver, state["_driver"], algorithm._supplied())
