"""Pauses Python's cycle collector while any trace lasts.

A tape's steps form no cycles and are freed with it. But they are so many that the collector would
walk all of the process's objects again and again, which takes a tenth of a run.
"""

import gc
import threading

from .tape import Tape

_LOCK = threading.Lock()
_PAUSED_FOR: set[float] = set()


def pause_collector(tape: Tape) -> None:
    """One that the user has switched off is left alone."""
    with _LOCK:
        if _PAUSED_FOR or gc.isenabled():
            _PAUSED_FOR.add(tape.level)
            gc.disable()


def resume_collector(tape: Tape) -> None:
    """It may be called again, if it was interrupted."""
    with _LOCK:
        if {tape.level} == _PAUSED_FOR:
            gc.enable()
        _PAUSED_FOR.discard(tape.level)
