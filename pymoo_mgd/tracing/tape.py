"""The record of one trace: every box that it made, and the first thing that went wrong."""

import sys
import traceback
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from ..code_origin import place, users_line
from ..failures import Failure
from .internals import level_of, new_input

TAPES: dict[float, "Tape"] = {}
_NUMBERS = count(2)


class TooLong(BaseException):
    """Ends a trace that crawls. It is no Exception, so that the user's `except` lets it pass."""


@dataclass
class Tape:
    """Open while it is in `TAPES`.

    Attributes:
        level: Tells its boxes from others. It is negative, below the levels that autograd hands
            out, so that the traced code can use autograd itself.
        views: The boxes whose values lie in another array, by the id of that array.
        owners: The other boxes, by the id of their values.
    """

    most_steps: float
    level: float = field(default_factory=lambda: -1 / next(_NUMBERS))
    boxes: list[Any] = field(default_factory=list)
    views: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    owners: dict[int, int] = field(default_factory=dict)
    failure: Failure | None = None

    def input(self, value: Any) -> Any:
        return new_input(value, self.level)

    def record(self, box: Any, value: Any) -> None:
        step = len(self.boxes)
        self.boxes.append(box)
        base = getattr(value, "base", None)
        if base is None and id(value) not in self.owners:
            self.owners[id(value)] = step
        else:
            self.views[id(value if base is None else base)].append(step)
        if step > self.most_steps:
            raise TooLong

    def is_held(self, step: int) -> bool:
        """Whether anything but this tape refers to that box."""
        return sys.getrefcount(self.boxes[step]) > _UNHELD

    def fail(self, cause: str, what: str, frames: list[traceback.FrameSummary]) -> None:
        """Note the first failure, at the user's innermost line among these frames."""
        if self.failure is not None:
            return
        start = max((i for i, f in enumerate(frames) if f.name == "_run_traced"), default=-1)
        frames = frames[start + 1 :]
        line = users_line(frames) or (frames[-1] if frames else None)
        text = (line and line.line) or ""
        for name in ("torch", "jax"):
            inside = any(f"/{name}/" in frame.filename.replace("\\", "/") for frame in frames)
            if inside or f"{name}." in text or (name == "jax" and "jnp." in text):
                cause = name
        cause = "math" if cause == "conversion" and "math." in text else cause
        self.failure = Failure(cause, f"Autograd cannot trace this problem{place(line)}: {what}.")


def escape(box: Any, cause: str, what: str) -> None:
    """Note that a box's value leaves the trace. The code goes on with the plain number."""
    tape = TAPES.get(level_of(box))
    if tape is not None and tape.failure is None:
        tape.fail(cause, what, traceback.extract_stack(sys._getframe(2)))


def _count_when_unheld() -> int:
    items = [object()]
    return sys.getrefcount(items[0])


_UNHELD = _count_when_unheld()
