"""Keeps HiGHS's stray lines from the standard output. No option of its own stops them."""

import ctypes
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

_LOCK = threading.Lock()
_STANDARD_OUTPUT = 1
_STRAY = b"Highs"  # each such line begins with the name of one of its classes


@contextmanager
def without_stray_lines() -> Iterator[None]:
    """What other threads print meanwhile is passed on afterwards."""
    with _LOCK, ExitStack() as stack:
        with suppress(OSError):  # there may be no standard output, or no room for a file
            caught = stack.enter_context(tempfile.TemporaryFile())
            stack.callback(os.close, usual := os.dup(_STANDARD_OUTPUT))
            stack.callback(_restore, usual, caught)
            os.dup2(caught.fileno(), _STANDARD_OUTPUT)
        yield


def _restore(usual: int, caught: IO[bytes]) -> None:
    with suppress(OSError):  # C holds its own buffer
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
    os.dup2(usual, _STANDARD_OUTPUT)
    caught.seek(0)
    if others := b"".join(line for line in caught if not line.startswith(_STRAY)):
        with open(_STANDARD_OUTPUT, "wb", closefd=False) as output:
            output.write(others)
