"""The curvature of whole expressions, as functions of the model's own variables on a box.

The rules are those of disciplined convex programming, with semidefinite quadratics, norms, sums
of log-convex terms, products of powers, and perspectives. A shape holds on a convex set that has
every point of the box at which the expression has a value.
"""

from collections import defaultdict
from fractions import Fraction

from pyomo_patterns.algebra.monomials import Monomial, exponents
from pyomo_patterns.algebra.polynomials import Polynomial, negate
from pyomo_patterns.algebra.problem import POLYNOMIAL, QUOTIENT, Definition, Problem
from pyomo_patterns.core.quadratics import is_semidefinite
from pyomo_patterns.expressions.functions import FUNCTIONS, Function, Pair, function_of
from pyomo_patterns.expressions.intervals import add_ranges

Shape = int
"""A set of the flags below; 0 if nothing is known."""

CONVEX = 1
CONCAVE = 2
AFFINE = CONVEX | CONCAVE

_LOG_CONVEX = 4
"""It is positive, and its logarithm is convex."""

_LOG_CONCAVE = 8
"""It is nonnegative, and its logarithm is concave."""

_DEEPEST = 60
"""Nothing is known of an expression with more levels."""

SMOOTH = frozenset({POLYNOMIAL, QUOTIENT, "power", *FUNCTIONS} - {"abs"})
"""The operations that have rules. An LP's own rows describe the convex side of a kink."""


def _mirrored(shape: Shape) -> Shape:
    return bool(shape & CONVEX) * CONCAVE | bool(shape & CONCAVE) * CONVEX


class Curvature:
    """Answers on demand, and remembers. With `scale`, the variables are the quotients by it."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.definitions = {d.variable: d for d in problem.definitions}
        self._ranges: dict[int, Pair] = {}
        self._shapes: dict[tuple[int, int | None], Shape] = {}
        self._depth = 0

    def is_convex_problem(self) -> bool:
        """Whether the objective is convex, and each typed row leaves a convex set."""
        rows = [c for c in self._problem.constraints if c.defines is None]
        rows.sort(key=lambda row: not row.equality)
        needs = ((row.body, AFFINE if row.equality else CONCAVE) for row in rows)
        return all(self.of(body) & shape == shape for body, shape in needs) and bool(
            self.of(self._problem.objective) & CONVEX
        )

    def of(self, polynomial: Polynomial, scale: int | None = None) -> Shape:
        """The shape of a sum."""
        shape = AFFINE | _LOG_CONVEX
        quadratic: Polynomial = {}
        for monomial, coefficient in polynomial.items():
            if len(monomial) == 2 and self._is_affine(monomial, scale):
                quadratic[monomial] = coefficient
                continue
            own = self._of_monomial(monomial, scale)
            shape &= (own if coefficient > 0 else _mirrored(own)) & ~_LOG_CONCAVE
            if len(polynomial) == 1 and coefficient > 0:
                return own
            if not shape:
                return 0
        if quadratic:
            convex = shape & CONVEX and is_semidefinite(quadratic)
            concave = shape & CONCAVE and is_semidefinite(negate(quadratic))
            shape = CONVEX * bool(convex) | CONCAVE * bool(concave)
        return shape

    def _is_affine(self, monomial: Monomial, scale: int | None) -> bool:
        return all(self._of_variable(v, scale) & AFFINE == AFFINE for v in monomial)

    def _range(self, variable: int) -> Pair:
        """On the whole box. What the rows imply may hold on a set that is not convex."""
        if variable not in self.definitions:
            return self._problem.lower.item(variable), self._problem.upper.item(variable)
        if variable not in self._ranges:
            add_ranges([variable], self.definitions, self._range, self._ranges)
        return self._ranges[variable]

    def _of_variable(self, variable: int, scale: int | None) -> Shape:
        definition = self.definitions.get(variable)
        if definition is None:
            return AFFINE if scale is None else 0
        if (key := (variable, scale)) not in self._shapes:
            if self._depth > _DEEPEST or definition.operation not in SMOOTH:
                return 0
            self._depth += 1
            self._shapes[key] = self._of_definition(definition, scale)
            self._depth -= 1
        return self._shapes[key]

    def _of_definition(self, d: Definition, scale: int | None) -> Shape:
        if d.operation == POLYNOMIAL:
            return self.of(d.arguments[0], scale)
        if d.operation == QUOTIENT:
            if d.operand == scale:
                return AFFINE if self.of(d.arguments[0]) & AFFINE == AFFINE else 0
            return self._of_quotient(d, scale)
        inner = self._of_variable(d.operand, scale)
        if d.operation == "exp":
            logs = bool(inner & CONVEX) * _LOG_CONVEX | bool(inner & CONCAVE) * _LOG_CONCAVE
            return inner & CONVEX | logs
        if d.operation in ("log", "log10"):
            concave = inner & (CONCAVE | _LOG_CONCAVE)
            return bool(inner & _LOG_CONVEX) * CONVEX | bool(concave) * CONCAVE
        if d.parameter is not None and d.parameter >= 0.5 and self._is_norm(d.operand, scale):
            return CONVEX
        shape = self._composed(function_of(d.operation, d.parameter), d.operand, inner)
        if d.parameter is not None:
            shape |= self._of_powers({d.operand: d.parameter}, scale)
        return shape

    def _composed(self, function: Function, operand: int, inner: Shape) -> Shape:
        """The shape of a function of an expression that has the shape `inner`."""
        if not inner & AFFINE:
            return 0
        low, high = self._range(operand)
        outer = {1: CONVEX, -1: CONCAVE, 0: 0}[function.curvature(low, high)]
        if inner & AFFINE == AFFINE or not outer:
            return outer
        if low < function.domain[0] if inner & CONVEX else high > function.domain[1]:
            return 0  # the domain is not convex
        low, high = function.clip(low, high)
        inside = min(max(0.0, low + 1), high - 1) if high - low > 2 else low / 2 + high / 2
        slope = function.derivative(inside)
        if not (function.is_monotone(low, high) and abs(slope) > 0):
            return 0
        return outer & (inner if slope > 0 else _mirrored(inner))

    def _is_norm(self, variable: int, scale: int | None) -> bool:
        """Whether it is a quadratic in affine terms that is never negative: a squared norm."""
        d = self.definitions.get(variable)
        if d is None or d.operation != POLYNOMIAL:
            return False
        terms = d.arguments[0]
        if not all(len(m) <= 2 and self._is_affine(m, scale) for m in terms):
            return False
        one = self._problem.size
        return is_semidefinite({(*m, one, one)[:2]: c for m, c in terms.items()})

    def _of_quotient(self, d: Definition, scale: int | None) -> Shape:
        """Term by term, so that a sum of squares over a concave expression is convex."""
        shape = AFFINE | _LOG_CONVEX | _LOG_CONCAVE * (len(d.arguments[0]) == 1)
        for monomial, coefficient in d.arguments[0].items():
            own = self._of_powers(self._powers(monomial, d.operand), scale)
            shape &= own if coefficient > 0 else _mirrored(own)
        return shape

    def _of_monomial(self, monomial: Monomial, scale: int | None) -> Shape:
        if len(monomial) < 2:
            return self._of_variable(monomial[0], scale) if monomial else AFFINE | _LOG_CONVEX
        for place, v in enumerate(monomial) if scale is None else ():
            rest = monomial[:place] + monomial[place + 1 :]
            if v in self.definitions or not self.definitions.keys().isdisjoint(rest):
                shape = self._is_affine((v,), None) and self._of_monomial(rest, v) & AFFINE
                if shape and self._range(v)[0] >= 0:
                    return shape  # the perspective s f(x / s)
        return self._of_powers(self._powers(monomial), scale)

    def _powers(self, monomial: Monomial, divisor: int | None = None) -> dict[int, Fraction]:
        """The monomial as a product of powers, with those that are defined put in."""
        powers: defaultdict[int, Fraction] = defaultdict(Fraction)
        for v, k in (*exponents(monomial), *([] if divisor is None else [(divisor, -1)])):
            d = self.definitions.get(v)
            if d and d.operation == "power" and d.parameter and self._range(d.operand)[0] >= 0:
                powers[d.operand] += k * d.parameter
            else:
                powers[v] += k
        return powers

    def _of_powers(self, powers: dict[int, Fraction], scale: int | None) -> Shape:
        shapes = {v: self._of_variable(v, scale) for v in powers}
        if not (all(shapes.values()) and all(powers.values())):
            return 0
        rising, total = [v for v, a in powers.items() if a > 0], sum(powers.values())
        falling = all(shapes[v] & CONCAVE for v, a in powers.items() if a < 0)
        convex = len(rising) == 1 and shapes[rising[0]] & CONVEX and total >= 1 and falling
        concave = len(rising) == len(powers) and total <= 1
        concave = concave and all(shape & CONCAVE for shape in shapes.values())
        logs = _LOG_CONVEX | _LOG_CONCAVE
        for v, a in powers.items():
            up, down = shapes[v] & _LOG_CONVEX, shapes[v] & (CONCAVE | _LOG_CONCAVE)
            up, down = (up, down) if a > 0 else (down, up)
            logs &= bool(up) * _LOG_CONVEX | bool(down) * _LOG_CONCAVE
        shape = logs | CONVEX * bool(convex or logs & _LOG_CONVEX) | CONCAVE * concave
        signed = [v for v in powers if shape and self._range(v)[0] < 0]
        if signed == rising and convex and shapes[rising[0]] & CONCAVE:
            return CONVEX * (powers[rising[0]] % 2 == 0)  # an even power of an affine base
        return 0 if signed else shape
