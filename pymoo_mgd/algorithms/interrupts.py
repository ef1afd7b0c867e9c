"""Keeps Ctrl-C from tearing an algorithm's state in half."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class InterruptGuard:
    """Holds a Ctrl-C back until the state is whole. A second one is never held."""

    def __init__(self) -> None:
        self.holding = True
        self.held = False
        self.installed = False

    def __enter__(self) -> "InterruptGuard":
        self.installed = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self.installed:
            signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, error_type: Any, *_: Any) -> None:
        if self.installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.held and error_type is None:
            raise KeyboardInterrupt

    @contextmanager
    def lowered(self) -> Iterator[None]:
        """For the problem's own code, which may take long and leaves the state alone."""
        if self.held:
            raise KeyboardInterrupt
        self.holding = False
        try:
            yield
        finally:
            self.holding = True

    def _handle(self, *_: Any) -> None:
        if self.held or not self.holding:
            raise KeyboardInterrupt
        self.held = True
