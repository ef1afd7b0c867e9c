"""Keeps HiGHS's stray lines and SciPy's needless warning from the user. No option stops them."""

import ctypes
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

_LOCK = threading.Lock()
_STANDARD_OUTPUT = 1
_STRAY = b"Highs"  # each such line begins with the name of one of its classes


def accept_option(name: str) -> None:
    """SciPy warns of an option that it only passes on to HiGHS.

    The filter stays: each change of the filters shows the user's own warnings anew.
    """
    text = f"Unrecognized options detected: .'{name}'"
    if not warnings.filters or getattr(warnings.filters[0][1], "pattern", None) != text:
        warnings.filterwarnings("ignore", text)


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
