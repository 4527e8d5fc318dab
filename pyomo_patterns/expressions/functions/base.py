"""What every function offers to propagation, relaxation and local search.

A function's file subclasses `Function` and states the formulas and the shape that
`curve.Curve` lists. All bounds hold on the points of a box at which the function has a value.
"""

from typing import Any

from pyomo_patterns.expressions.functions import fitting, inversion, lines
from pyomo_patterns.expressions.functions.curve import EMPTY, Curve, Pair
from pyomo_patterns.expressions.functions.fitting import Side

__all__ = ["Function", "Side"]


class Function(Curve):
    def value(self, x: Any) -> Any:
        """The value at a number or an array; NaN outside the domain, at open ends and poles."""
        return self.apply(self.formula, x)

    def derivative(self, x: Any) -> Any:
        return self.apply(self.first, x)

    def second_derivative(self, x: Any) -> Any:
        return self.apply(self.second, x)

    def range(self, lo: float, hi: float) -> Pair:
        """Bounds on the values on a box. The first exceeds the second if there are none."""
        lo, hi = self.clip(lo, hi)
        if lo > hi:
            return EMPTY
        images = self.images(lo, hi)
        (a, b), (c, d) = images[0], images[-1]
        return min(a, c), max(b, d)

    def inverse(self, lo: float, hi: float, ylo: float, yhi: float) -> Pair:
        """Narrow the box, keeping every point whose value lies in [ylo, yhi]."""
        lo, hi = self.clip(lo, hi)
        if lo > hi or ylo > yhi:
            return EMPTY
        return inversion.narrow(self, lo, hi, float(ylo), float(yhi))

    def curvature(self, lo: float, hi: float) -> int:
        """1 if the function is convex on the box, -1 if it is concave, else 0."""
        lo, hi = self.clip(lo, hi)
        pieces = self.pieces(lo, hi) if lo <= hi else []
        return pieces[0][2] if len(pieces) == 1 else 0

    def line(self, lo: float, hi: float, at: float, above: bool) -> Pair | None:
        """The slope and intercept of a line below or above the function on the whole box.

        It supports the convex or concave envelope at `at`, or nearby if the slope there is
        infinite. The result is None if no line is found, as across a pole.
        """
        lo, hi = self.clip(lo, hi)
        if lo > hi:
            return None
        return lines.supporting_line(self, lo, hi, float(at), above)

    def enclosure(self, lo: float, hi: float, degree: int) -> list[Side]:
        """A polynomial below and one above the function, of at most this degree.

        The list is empty where they would say little more than `range`, or be badly scaled.
        """
        return fitting.enclosure(self, *self.clip(lo, hi), degree)

    def degree_for(
        self, lo: float, hi: float, error: float, highest: int = fitting.MAX_DEGREE
    ) -> int:
        """About the least degree whose sides are within `error` of the function, or `highest`."""
        return fitting.degree_for(self, *self.clip(lo, hi), error, highest)
