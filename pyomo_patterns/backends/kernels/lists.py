"""HiGHS's bindings return lists, which NumPy converts slowly."""

from typing import Any

import cython
import numpy as np


def floats(values: list[Any]) -> Any:
    """The same numbers as an array."""
    i: cython.Py_ssize_t
    result = np.empty(len(values))
    out: cython.double[::1] = result
    for i in range(out.shape[0]):
        out[i] = values[i]
    return result
