# cython: infer_types=True
"""The scores of the variables as candidates for a split, from what earlier splits have gained."""

import math
from typing import Any

import cython
import numpy as np

if cython.compiled:
    from cython.cimports.libc import math as lib
else:
    import numpy as lib  # unlike `math`, it never raises

INF = cython.declare(cython.double, math.inf)

FARTHEST = cython.declare(cython.double, 1e12)
"""A half-line that starts beyond this is not split."""

RESOLUTION = cython.declare(cython.double, 1e-10)
"""A range this small, relative to its size or to the root's, is not split further."""

OVERDUE = cython.declare(cython.double, 1e3)
"""A variable that is this many times wider than the chosen one, in shares of the root's
widths, is split instead. So no error can keep a box from shrinking in every direction."""


@cython.final
@cython.cclass
class PseudoCosts:
    """Observed gains, for each side of each variable."""

    sums: cython.double[:, ::1]
    counts: cython.double[:, ::1]
    count: cython.double
    mean: cython.double

    def __init__(self, size: int) -> None:
        self.sums, self.counts = np.zeros((2, size, 2))
        self.count = self.mean = 0.0

    def add(self, variable: cython.int, side: cython.int, gain: cython.double) -> None:
        self.sums[variable, side] += gain
        self.counts[variable, side] += 1
        self.count += 1
        self.mean += (gain - self.mean) / self.count

    def observations(self) -> Any:
        """A copy of the sums and the counts."""
        return np.array([self.sums, self.counts])

    def adopt(self, observations: Any) -> None:
        """Take another's observations, for each side of which it has more."""
        own = self.observations()
        merged = np.where(observations[1] > own[1], observations, own)
        self.sums, self.counts = merged
        self.count = merged[1].sum()
        self.mean = merged[0].sum() / max(self.count, 1.0)

    @cython.ccall
    def score(self, down: cython.double, up: cython.double) -> cython.double:
        """Of a split of an integer with these two gains."""
        least: cython.double = 1e-6 * (self.mean or 1.0)
        return max(least, down) * max(least, up)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _expected(self, v: cython.Py_ssize_t, side: cython.int) -> cython.double:
        if self.counts[v, side] > 0:
            return self.sums[v, side] / self.counts[v, side]
        return self.mean or 1.0

    def fractional(
        self,
        point: cython.double[::1],
        integers: cython.Py_ssize_t[::1],
        given_errors: Any,
        tolerance: cython.double,
        reliable: cython.double,
    ) -> tuple[list[Any], list[Any]]:
        """Pairs (minus the score, variable) for the fractional integers, in two lists.

        The first has those with enough observations on both sides to be `reliable`. A variable
        with a large share in the errors, if there are any, scores more.
        """
        errors: cython.double[:] = given_errors
        largest: cython.double = 0.0
        sure: list[Any] = []
        unsure: list[Any] = []
        for i in range(0 if errors is None else integers.shape[0]):
            largest = max(largest, errors[integers[i]])
        for i in range(integers.shape[0]):
            v = integers[i]
            above = point[v] - lib.floor(point[v])
            if tolerance < above < 1 - tolerance:
                score = self.score(above * self._expected(v, 0), (1 - above) * self._expected(v, 1))
                if 0 < largest < INF:
                    score *= 0.1 + errors[v] / largest
                if min(self.counts[v, 0], self.counts[v, 1]) < reliable:
                    unsure.append((-score, int(v)))
                else:
                    sure.append((-score, int(v)))
        return sure, unsure

    def spatial(
        self,
        lower: cython.double[::1],
        upper: cython.double[::1],
        given_errors: Any,
        root_width: cython.double[::1],
        kinds: cython.uchar[::1],
        lacks_bound: cython.bint,
    ) -> int:
        """The variable with the largest error times its gains; -1 if none can be split.

        `kinds` is 0 for a variable that is never split, 1 for a continuous one and 2 for an
        integer. If the node `lacks_bound`, a half-line goes first.
        """
        allowed: cython.bint
        score: cython.double
        errors: cython.double[:] = given_errors
        prior: cython.double = max(self.mean, 1e-6)
        chosen: cython.Py_ssize_t = -1
        widest: cython.Py_ssize_t = -1
        endless: cython.Py_ssize_t = -1
        best: cython.double = 0.0
        most: cython.double = -1.0
        worst: cython.double = -1.0
        for v in range(lower.shape[0]):
            width, error = upper[v] - lower[v], 0.0
            least = RESOLUTION * max(-lower[v], upper[v], 1e-3 * root_width[v])
            if width == INF:
                allowed = max(lower[v], -upper[v]) < FARTHEST
            else:
                allowed = width >= 1 if kinds[v] == 2 else width > least
            if not (kinds[v] and allowed):
                continue
            if errors is not None and errors[v] > 0:
                error = errors[v]
            if width == INF and error > worst:
                worst, endless = error, v
            if min(width / root_width[v], 1.0) > most:
                most, widest = min(width / root_width[v], 1.0), v
            # Each side starts with one observation of twice the mean gain, so that it gets a try.
            score = (self.sums[v, 0] + 2 * prior) / (self.counts[v, 0] + 1) + 0.05 * prior
            score *= (self.sums[v, 1] + 2 * prior) / (self.counts[v, 1] + 1) + 0.05 * prior
            if error * score**0.5 > best:
                best, chosen = error * score**0.5, v
        if lacks_bound and endless >= 0:
            return endless
        if chosen < 0:
            return widest
        width = (upper[chosen] - lower[chosen]) / root_width[chosen]
        return (
            widest
            if most > OVERDUE * width and kinds[chosen] == 1 and errors[widest] > 0
            else chosen
        )
