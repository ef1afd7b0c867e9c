"""`array += box`, where the array is a plain one.

Python binds the name to the box that the update returns. Any second name would stay behind with
plain numbers, and lose their slopes. So the trace goes on only if that very statement frees the
array, which a weak reference shows.
"""

import dis
import sys
import weakref
from types import FrameType
from typing import Any

import numpy as np

from .internals import address, node_of, rebind

_SCALINGS = {
    bytes([step.opcode, step.arg or 0])
    for step in dis.get_instructions(compile("a *= b; a /= b", "", "exec"))
    if step.opname == "BINARY_OP"
}


def scales_in_place(frame: FrameType) -> bool:
    """Whether the frame is running `*=` or `/=`."""
    return frame.f_code.co_code[frame.f_lasti : frame.f_lasti + 2] in _SCALINGS


class PlainUpdate:
    """Both the array and the box hold the new numbers. A sparse matrix's data has no box."""

    def __init__(self, array: Any, box: Any, statement: FrameType) -> None:
        owner = array if array.base is None else array.base
        self.box, self.frame, self.line = box, statement, statement.f_lineno
        self.layout = address(array) - address(owner), array.strides
        self.array, self.owner = weakref.ref(array), weakref.ref(owner, self._note_freed)
        self.was_only_name = False

    @staticmethod
    def can_watch(array: Any) -> bool:
        owner = array if array.base is None else array.base
        return type(owner) is np.ndarray and owner.flags.owndata

    def rejoin(self) -> None:
        """Let the box show the array's own memory, so that all names go on seeing every write."""
        box, array, owner = self.box, self.array(), self.owner()
        if box is None:
            return
        if array is None and owner is not None:
            array = np.ndarray(box.shape, box.dtype, owner.ravel(order="K"), *self.layout)
        if array is not None:
            rebind(box, array, node_of(box))

    def _note_freed(self, reference: Any) -> None:
        self.was_only_name = sys._getframe(1) is self.frame and self.frame.f_lineno == self.line
        if self.was_only_name:
            self.box = self.frame = None  # type: ignore[assignment]
