"""Fewer passes of the garbage collector, for work that makes many lasting objects."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_COLLECTIONS_APART = 1_000
"""Collections of young objects between two of all objects."""


@contextmanager
def rare_collection() -> Iterator[None]:
    """Only young objects are collected as often as usual.

    The collector's passes over all of a large model would take as long as its set-up.
    """
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, max(old, _COLLECTIONS_APART))
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)
