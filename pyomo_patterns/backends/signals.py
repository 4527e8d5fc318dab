"""Ctrl-C and other signals, while a library that swallows exceptions calls back into Python."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STOPPING = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, n)]
"""The signals whose handlers commonly raise, to end what is running."""


@contextmanager
def deferred_interrupts() -> Iterator[list[BaseException]]:
    """Collect what signal handlers raise in a list, and raise the first of it on leaving.

    A callback cannot catch it, since Python runs a waiting handler before the callback's first
    line. It should stop the library once the list is not empty.
    """
    raised: list[BaseException] = []
    earlier: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():  # handlers run in no other
        earlier = {n: handler for n in _STOPPING if callable(handler := signal.getsignal(n))}

    def collect(number: int, frame: object) -> None:
        try:
            earlier[number](number, frame)
        except BaseException as error:
            raised.append(error)

    try:
        for number in earlier:
            signal.signal(number, collect)
        yield raised
    finally:
        for number, handler in earlier.items():
            if signal.getsignal(number) is collect:  # a handler may have set another
                signal.signal(number, handler)
        if raised:
            raise raised[0]
