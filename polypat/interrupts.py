"""SIGTERM, with which a batch system ends a job, as Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_ECHO_SECONDS = 2.0
"""A signal so soon after the first is the same request: ``timeout`` sends each one twice."""


class _Termination:
    """The handler of SIGTERM."""

    def __init__(self) -> None:
        self.is_work_done = False
        self._first = math.inf

    def __call__(self, *_: object) -> None:
        now = time.monotonic()
        is_first = self._first == math.inf
        self._first = min(self._first, now)
        if (is_first and not self.is_work_done) or now - self._first > _ECHO_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """Let SIGTERM raise `KeyboardInterrupt`, unless the caller ignores or handles it."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _Termination())
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def work_is_done() -> None:
    """Only saving the result is left, which a first SIGTERM does not stop."""
    if isinstance(handler := signal.getsignal(signal.SIGTERM), _Termination):
        handler.is_work_done = True
