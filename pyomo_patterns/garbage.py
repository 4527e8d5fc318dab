"""A pause of the garbage collector, for work that makes many lasting objects and few cycles."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def paused_collection() -> Iterator[None]:
    with ExitStack() as stack:
        if gc.isenabled():
            stack.callback(gc.enable)
            gc.disable()
        yield
