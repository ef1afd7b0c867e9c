"""The record of one trace: its steps, their cost, and the first thing that went wrong."""

import sys
import traceback
from dataclasses import dataclass, field
from itertools import count
from math import inf
from types import TracebackType
from typing import Any

import numpy as np

from ..code_origin import place, users_line
from ..failures import Failure
from .internals import level_of, new_input, node_of, sever

TAPES: dict[float, "Tape"] = {}
_NUMBERS = count(2)
_BYTES_A_STEP = 1000  # Python's own objects
_TOO_SLOW = "it would go number by number, far slower than differences"
_TOO_LARGE = "its steps would take far more memory than differences"


@dataclass
class Tape:
    """Open while it is in `TAPES`. Once it has a `failure`, the code goes on with plain numbers.

    Attributes:
        tolerated: The causes of failure that are ignored.
        level: Tells its boxes from others. It is negative, below the levels that autograd hands
            out, so that the traced code can use autograd itself.
        nodes: The steps, in order.
        sharers: The places in `boxes` of those that show one array's memory, by the array's id.
        written: The arrays that have been written into, by their ids.
        floats: The ids of the boxes that stand for Python's floats.
        n_lent: The stand-ins that the user's code holds.
        excused: Whether a failure is only a warning, even if tracing was asked for by name.
    """

    most_steps: float = inf
    most_bytes: float = inf
    tolerated: tuple[str, ...] = ()
    level: float = field(default_factory=lambda: -1 / next(_NUMBERS))
    boxes: list[Any] = field(default_factory=list)
    nodes: list[Any] = field(default_factory=list)
    sharers: dict[int, list[int]] = field(default_factory=dict)
    written: dict[int, Any] = field(default_factory=dict)
    complex_nodes: set[Any] = field(default_factory=set)
    floats: set[int] = field(default_factory=set)
    n_bytes: int = 0
    n_lent: int = 0
    has_object_arrays: bool = False
    has_converted_arrays: bool = False
    excused: bool = False
    failure: Failure | None = None

    def input(self, value: Any) -> Any:
        return new_input(value, self.level)

    def record(self, box: Any, value: Any, node: Any) -> None:
        n_bytes = 0
        if type(value) is np.ndarray:
            memory = value if value.base is None else value.base
            if id(memory) not in self.sharers:
                self.sharers[id(memory)], n_bytes = [], value.nbytes
            self.sharers[id(memory)].append(len(self.boxes))
            if value.dtype.kind == "c":
                self.complex_nodes.add(node)
        elif isinstance(value, complex | np.complexfloating):
            self.complex_nodes.add(node)
        self.boxes.append(box)
        self.add_step(node, n_bytes)

    def add_step(self, node: Any, n_bytes: int) -> None:
        self.nodes.append(node)
        self.n_bytes += _BYTES_A_STEP + n_bytes
        if len(self.nodes) > self.most_steps:
            self.fail("slow", _TOO_SLOW)
            self.forget()
        elif self.n_bytes > self.most_bytes:
            self.fail("slow", _TOO_LARGE, excused=True)
            self.forget()

    def has_room_for(self, n_steps: int) -> bool:
        """If it has not, that is its failure."""
        if len(self.nodes) + n_steps > self.most_steps:
            self.fail("slow", _TOO_SLOW)
        return self.failure is None

    def forget(self) -> None:
        """Let go of every step, and of the boxes that nothing else holds."""
        sever(self.nodes)
        sever(map(node_of, self.boxes))
        self.boxes = [self.boxes[step] for step in range(len(self.boxes)) if self.is_held(step)]
        self.nodes, self.sharers, self.written, self.complex_nodes = [], {}, {}, set()
        self.n_bytes = 0

    def is_held(self, step: int) -> bool:
        """Whether anything but this tape refers to that box."""
        return sys.getrefcount(self.boxes[step]) > _UNHELD

    def fail(
        self, cause: str, what: str, *, excused: bool = False, at: TracebackType | None = None
    ) -> None:
        """Note the first failure, at the user's innermost line of the stack or of a traceback."""
        if self.failure is not None or cause in self.tolerated:
            return
        frames = traceback.extract_tb(at) if at else traceback.extract_stack(sys._getframe(1))
        start = max((i for i, f in enumerate(frames) if f.name == "_run_traced"), default=-1)
        inner = frames[start + 1 :]
        line = users_line(inner) or (inner[-1] if inner else None)
        text = (line and line.line) or ""
        if cause == "error" and text.startswith("raise") and line is inner[-1]:
            cause = "own_error"
        elif cause in ("conversion", "error"):
            cause = _library_behind(inner, text) or cause
        detail = f"Autograd cannot trace this problem{place(line)}: {what}."
        self.failure = Failure(cause, detail, excused or self.excused)


def _library_behind(frames: list[traceback.FrameSummary], text: str) -> str | None:
    """The cause of a failure that lies in a library's code, or in the line that calls it."""
    paths = [frame.filename.replace("\\", "/") for frame in frames]
    spellings = {"torch": ["torch."], "jax": ["jax.", "jnp."], "scipy": [], "math": ["math."]}
    for name, prefixes in spellings.items():
        if any(f"-packages/{name}/" in path for path in paths) or any(p in text for p in prefixes):
            return name
    return None


def tape_of(box: Any) -> Tape | None:
    """None for a box of the user's own call of autograd."""
    return TAPES.get(level_of(box))


def _count_when_unheld() -> int:
    items = [object()]
    return sys.getrefcount(items[0])


_UNHELD = _count_when_unheld()
