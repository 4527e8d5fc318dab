"""HiGHS's pool of threads, which neither changes its size nor survives a fork.

HiGHS keeps one pool for each thread that calls it, and starts it at that thread's first solve.
A forked process inherits the pool without its threads. There a MILP waits for them for ever, and
shutting the pool down crashes. The simplex method hands out no tasks, so it runs with any pool.
"""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import highspy

_Result = TypeVar("_Result")

_IMPORTING_PROCESS = os.getpid()


@contextmanager
def leaving_threads_open() -> Iterator[None]:
    """Leave no pool of ours behind, since HiGHS would refuse the user's own number of threads.

    A pool of several threads that is there already is the user's, and is left alone.
    """
    is_serial = _start_serial_pool()
    try:
        yield
    finally:
        if is_serial:
            highspy.Highs.resetGlobalScheduler(True)


def _start_serial_pool() -> bool:
    """Ask for a pool of one thread. HiGHS refuses if it has a larger one."""
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    try:
        return bool(highs.run() != highspy.HighsStatus.kError)
    except Exception:  # how the bindings pass on whatever HiGHS throws
        return False


def may_be_forked() -> bool:
    """Whether this process may have inherited a pool."""
    return os.getpid() != _IMPORTING_PROCESS or multiprocessing.parent_process() is not None


def with_new_pool(run: Callable[[], _Result]) -> _Result:
    """Call `run` in a new thread, which has no pool yet, and wait for it to end."""

    def run_and_shut_down() -> _Result:
        try:
            return run()
        finally:
            highspy.Highs.resetGlobalScheduler(True)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(run_and_shut_down).result()
