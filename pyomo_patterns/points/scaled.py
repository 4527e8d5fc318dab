"""A subproblem in its free variables alone, shifted and scaled for a local solver."""

import numpy as np

from pyomo_patterns.algebra.rounding import Floats, Indices
from pyomo_patterns.points.smooth import SmoothProblem, Subproblem

_FAR = 1e12
"""A bound at this many units from the start is left out: it only harms the solver's scaling."""

_FLAT = 1e-6
"""A row is scaled as if its slope were at least this share of its value, or of 1."""

_BESIDE = (0.15, 0.3)
"""A row may be flat just at the start, as x y is at 0. So its slope also counts at a point that
is a share in this range of a unit away."""

_STEEPER = 1e3
"""The slope there counts up to this multiple of the slope at the start."""


def _beside(start: Floats, unit: Floats, part: Subproblem) -> Floats:
    inward = np.where(part.upper - start >= start - part.lower, unit, -unit)
    return start + inward * np.random.default_rng(0).uniform(*_BESIDE, len(start))


class ScaledProgram:
    """A `NonlinearProgram` in z, for ``x = start + unit * z``, with rows of slope about 1."""

    def __init__(self, smooth: SmoothProblem, part: Subproblem, start: Floats) -> None:
        self._terms = terms = smooth.terms
        self._start, self._part = start, part
        free = part.lower < part.upper
        self._free = np.flatnonzero(free)
        unit = np.minimum(part.upper - part.lower, np.maximum(1.0, np.abs(start)))
        self._unit = unit[free]
        lower, upper = ((end - start)[free] / self._unit for end in (part.lower, part.upper))
        self.lower = np.where(lower < -_FAR, -np.inf, lower)
        self.upper = np.where(upper > _FAR, np.inf, upper)
        kept = np.append(True, part.rows[1:])
        self._rows = np.flatnonzero(kept)
        self.equality = smooth.equality[kept]
        row_number, number = np.cumsum(kept) - 1, np.cumsum(free) - 1

        is_left = kept[terms.jacobian.rows] & free[terms.jacobian.columns]
        self._first = np.flatnonzero(part.entries & is_left)
        rows, columns = terms.jacobian.rows[self._first], terms.jacobian.columns[self._first]
        self.jacobian: tuple[Indices, Indices] = row_number[rows], number[columns]
        values = terms.values(start)[kept]
        slopes = _FLAT * np.fmax(1.0, np.abs(values))
        np.fmax.at(
            slopes, self.jacobian[0], np.abs(terms.slopes(start)[self._first]) * unit[columns]
        )
        most = _STEEPER * np.maximum(1.0, slopes)
        nearby = np.nan_to_num(terms.slopes(_beside(start, unit, part))[self._first], posinf=0.0)
        np.fmax.at(slopes, self.jacobian[0], np.abs(nearby) * unit[columns])
        self._scale = 1 / np.minimum(slopes, most)
        self._origin = np.where(self._rows == 0, values, 0.0)
        self._first_scale = self._scale[self.jacobian[0]] * unit[columns]

        self._second = np.flatnonzero(free[terms.hessian.rows] & free[terms.hessian.columns])
        rows, columns = terms.hessian.rows[self._second], terms.hessian.columns[self._second]
        self.hessian: tuple[Indices, Indices] = number[rows], number[columns]
        self._second_scale = unit[rows] * unit[columns]
        self.entries = len(self._first) + len(self._second) + len(self._free) + len(self._rows)
        """A measure of the work in one iteration."""
        self._values = self._slopes = (b"", values)

    def point(self, z: Floats) -> Floats:
        """The point in the box that `z` stands for, exactly on a bound where `z` is."""
        x = self._placed(z)
        for end, reached in (
            (self._part.lower, z <= self.lower),
            (self._part.upper, z >= self.upper),
        ):
            x[self._free[reached]] = end[self._free[reached]]
        return np.clip(x, self._part.lower, self._part.upper)

    def values(self, z: Floats) -> Floats:
        if (key := z.tobytes()) != self._values[0]:
            values = self._terms.values(self._placed(z))[self._rows]
            self._values = key, (values - self._origin) * self._scale
        return self._values[1]

    def slopes(self, z: Floats) -> Floats:
        if (key := z.tobytes()) != self._slopes[0]:
            self._slopes = key, self._terms.slopes(self._placed(z))[self._first] * self._first_scale
        return self._slopes[1]

    def curvatures(self, z: Floats, weights: Floats) -> Floats:
        spread = np.zeros(self._terms.count)
        spread[self._rows] = weights * self._scale
        return self._terms.curvatures(self._placed(z), spread)[self._second] * self._second_scale

    def _placed(self, z: Floats) -> Floats:
        x = self._start.copy()
        x[self._free] += self._unit * z[: len(self._free)]
        return x
