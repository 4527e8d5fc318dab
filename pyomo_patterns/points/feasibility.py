"""Whether a point is feasible, by the rule of `algebra.tolerances`."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.allowance import is_short, rational_in_integers, size_on, typed_sizes
from pyomo_patterns.algebra.polynomials import Polynomial, add_term, variables
from pyomo_patterns.algebra.problem import QUOTIENT, Constraint, Definition, Problem
from pyomo_patterns.algebra.rounding import EPSILON, UNDERFLOW, Floats, Indices, Mask, round_up
from pyomo_patterns.algebra.rows import LARGEST
from pyomo_patterns.algebra.tolerances import (
    ALLOWANCE,
    FEASIBILITY,
    JUMP,
    MARGIN,
    NEARLY,
    OBJECTIVE_ERROR,
)
from pyomo_patterns.core.model import FlatModel, flat_model
from pyomo_patterns.core.rows import FlatRows
from pyomo_patterns.expressions.functions import function_of
from pyomo_patterns.points.definitions import Definitions, ExactPoint, Undefined, roundings_of

_CLEARANCE = 2.0**-28
"""A local search aims so far inside a strict row: beyond its own error, and well within a gap."""

_LARGEST_COUNTED = 1e6
"""A wider bound says nothing about how large a variable is at a jump."""

_LONG = 1_000
"""With more terms, most of a row's rounding error is that of adding them up."""

_DEFINITIONS: WeakKeyDictionary[FlatModel, Definitions] = WeakKeyDictionary()
"""The judges of one flat model share them."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """A completed point in floating point. Entry 0 of each row array is the objective."""

    x: Floats
    variable_sizes: Floats
    values: Floats
    sizes: Floats
    errors: Floats
    """How far `values` can be from the exact ones."""
    tolerances: Floats


class Judge:
    """Judges points on the rows that the user typed, which are listed in `rows`.

    A strict row is listed a little inside its jump, so that a local search ends on the right side.
    """

    def __init__(self, graph: Problem) -> None:
        self.problem = graph
        self.rows = [c for c in graph.constraints if c.defines is None]
        self._jumps = [1 + k for k, row in enumerate(self.rows) if row.gate is not None]
        if self._jumps:
            aims = [_aim(self.rows[k - 1], graph) for k in self._jumps]
            self._aims = FlatRows(list(map(Constraint, aims)), graph.names)
            for k, aim in zip(self._jumps, aims, strict=True):
                self.rows[k - 1] = _less(self.rows[k - 1], aim)
        self.equality = np.array([False, *(c.equality for c in self.rows)])
        self._bodies = [graph.objective, *(c.body for c in self.rows)]
        typed = replace(graph, constraints=tuple(self.rows))
        self.terms = (model := flat_model(typed)).rows
        self.definitions = _DEFINITIONS[model] = _DEFINITIONS.get(model) or Definitions(graph)
        self._rounding = (roundings_of(self.terms) + self.definitions.roundings) * EPSILON
        self._long = np.flatnonzero(np.diff(self.terms.matrix.indptr) > _LONG)
        self._integer = np.flatnonzero(graph.integer & ~self.definitions.defined)
        in_integers, self._whole = self._integer_rows()
        self._shares = np.where(in_integers, ALLOWANCE, FEASIBILITY)
        self._work = 2 * (self.terms.work + self.definitions.work) + 4 * graph.size

    def spent(self, points: float = 1.0) -> float:
        """The effort of having judged so many points."""
        return prices.JUDGING.spent(points) + prices.ENTRY.spent(points * self._work)

    def complete(self, x: Floats) -> Floats:
        """A copy of `x` with its defined variables computed. `x` may leave them out."""
        with np.errstate(all="ignore"):
            return self.definitions.with_sizes(self._padded(x))[0]

    def value(self, x: Floats) -> float:
        """The objective at `x`, or infinity if `x` is not feasible."""
        with np.errstate(all="ignore"):
            return self.verdict(self.measure(self._padded(x)))

    def measure(self, x: Floats) -> Measurement:
        x, variable_sizes = self.definitions.with_sizes(x)
        values = self.terms.values(x)
        sizes = self.terms.evaluator.sizes(x, variable_sizes, self.terms.merged)
        errors = self._rounding * sizes
        if len(self._long):
            self._refine_long_rows(x, values, sizes, errors)
        if len(self._integer):
            certain = self._whole & (errors < 0.5)  # only one integer is that close
            values[certain], errors[certain] = np.rint(values[certain]), 0.0
        tolerances = np.minimum(self._shares * sizes, FEASIBILITY)
        if len(self._integer) and ALLOWANCE * sizes.max() > FEASIBILITY:
            plain = self.terms.sums(np.abs(self.terms.coefficients * self.terms.products(x)))
            allowed = np.minimum(ALLOWANCE * sizes, MARGIN * plain)
            tolerances = np.fmax(tolerances, allowed * self._rounded_rows)
        if jumps := self._jumps:
            aims, on_jump = self._aims.values(x), np.minimum(ALLOWANCE * sizes[jumps], FEASIBILITY)
            if ((aims > 0) & (values[jumps] < NEARLY * np.maximum(1.0, sizes[jumps]))).any():
                # The tolerance of another row must not take a point over a jump.
                tolerances = np.minimum(tolerances, JUMP / 4 * sizes)
            tolerances[jumps] = np.where(aims > 0, aims - JUMP * sizes[jumps], on_jump)
        return Measurement(x, variable_sizes, values, sizes, errors, tolerances)

    def violations(self, values: Floats) -> Floats:
        """By how much each row fails; negative where it has slack, and 0 for the objective."""
        violations = np.where(self.equality, np.abs(values), -values)
        violations[0] = 0.0
        return violations

    def is_near(self, at: Measurement) -> bool:
        """Is the point close enough to its rows for a few Newton steps to make it feasible?"""
        return bool((self.violations(at.values) <= NEARLY * np.maximum(1.0, at.sizes)).all())

    def verdict(self, at: Measurement) -> float:
        """`value` for a point that is measured already."""
        excess = self.violations(at.values) - at.tolerances
        if not ((excess <= at.errors).all() and self._is_in_box(at)):
            return math.inf
        if not np.isfinite(at.values).all():
            return math.inf
        unsure = excess > -at.errors
        unsure[0] = at.errors[0] > OBJECTIVE_ERROR * max(1.0, abs(at.values[0]))
        unsure[self._underflowed_rows(at)] = True
        near_edge = self._near_edge_of_domain(at)
        if not (unsure.any() or near_edge):
            return float(at.values[0])
        try:
            values = self.exact_values(at, unsure, {(v,): 1 for v in near_edge})
        except (Undefined, OverflowError):
            return math.inf
        return float(values[0]) if (self.violations(values) <= at.tolerances).all() else math.inf

    def is_beyond_floats(self, x: Floats) -> bool:
        """Whether an overflow or an underflow may be all that keeps `x` from being feasible."""
        with np.errstate(all="ignore"):
            at = self.measure(self._padded(x))
        for v, definition in self.definitions.by_variable.items():
            if not math.isfinite(at.x[v]) or _has_underflowed(definition, at.x):
                return not _is_outside_domain(definition, at)
        return not np.isfinite(at.values).all()

    def exact_values(self, at: Measurement, rows: Mask, also: Polynomial | None = None) -> Floats:
        """`at.values`, with these rows computed exactly and then rounded.

        Raises `Undefined` if one of them, or the polynomial `also`, has no value.
        """
        point, values = ExactPoint(self.definitions, at.x, at.variable_sizes), at.values.copy()
        point.value(also or {})
        for row in np.flatnonzero(rows).tolist():
            exact = point.value(self._bodies[row])
            values[row] = round_up(exact) or (-math.ulp(0.0) if exact else 0.0)  # keep the sign
        return values

    def _refine_long_rows(self, x: Floats, values: Floats, sizes: Floats, errors: Floats) -> None:
        """Add up without rounding each long row that its additions would leave in doubt."""
        rows, indptr = self._long, self.terms.matrix.indptr
        rows = rows[(errors[rows] > FEASIBILITY / 4) & (sizes[rows] < LARGEST)]
        if len(rows := rows[np.abs(values[rows]) <= errors[rows] + FEASIBILITY]):
            addends = self.terms.coefficients * self.terms.products(x)
            for row in rows.tolist():
                own = addends[indptr[row] : indptr[row + 1]]
                values[row] = math.fsum(own.tolist())
                errors[row] = (self._rounding[row] - (len(own) - 1) * EPSILON) * sizes[row]

    def _padded(self, x: Floats) -> Floats:
        x = np.asarray(x, float)
        return x if len(x) == self.problem.size else np.pad(x, (0, self.problem.size - len(x)))

    def _is_in_box(self, at: Measurement) -> bool:
        """A bound on a defined variable counts as a row. The others hold exactly."""
        x, lower, upper = at.x, self.problem.lower, self.problem.upper
        if self.definitions.by_variable:
            slack = FEASIBILITY * np.minimum(1.0, at.variable_sizes) * self.definitions.defined
            lower, upper = lower - slack, upper + slack
        inside = (lower <= x) & (x <= upper) & np.isfinite(x)
        return bool(inside.all() and not (x[self._integer] % 1).any())

    def _near_edge_of_domain(self, at: Measurement) -> list[int]:
        """The variables that may owe it to a rounding error that they have a value."""
        if not self.definitions.by_variable:
            return []
        results, operands, edges = self.definitions.edges
        errors = self.definitions.roundings * EPSILON * at.variable_sizes[operands]
        found: list[int] = results[np.abs(at.x[operands] - edges) < errors].tolist()
        return found

    def _underflowed_rows(self, at: Measurement) -> list[int]:
        """The rows that may hold only because an exponential in them has underflowed.

        A continuous variable near 0 excuses a row: it has no float for y in y == exp(-1000).
        """
        exponentials = self._exponentials
        if not len(exponentials) or at.x[exponentials].min() >= UNDERFLOW:
            return []
        is_tiny = (np.abs(at.x) < UNDERFLOW) & ~self.definitions.defined & ~self.problem.integer
        rows = 1 + np.flatnonzero(at.sizes[1:] < UNDERFLOW)
        return [r for r in rows.tolist() if not is_tiny[list(variables(self._bodies[r]))].any()]

    @cached_property
    def _exponentials(self) -> Indices:
        found = [d.variable for d in self.problem.definitions if d.operation == "exp"]
        return np.array(found, np.int64)

    @cached_property
    def _rounded_rows(self) -> Mask:
        """The rows that hold a rounded number, and no continuous variable that could make up for
        it. Each keeps its allowance however large it is, or 10^n <= 1e9 would lose n = 9."""
        problem, definitions = self.problem, self.definitions
        discrete = problem.integer | (problem.lower == problem.upper)
        for v, d in definitions.by_variable.items():
            discrete[v] = discrete[list(d.inputs)].all()
        plain = problem.integer & ~definitions.defined

        def is_rounded(body: Polynomial) -> bool:
            held = list(variables(body))
            is_exact = plain[held].all() and all(map(is_short, body.values()))
            return bool(discrete[held].all() and not is_exact)

        return np.array(list(map(is_rounded, self._bodies))) & ~self._whole

    def _integer_rows(self) -> tuple[Mask, Mask]:
        """The rows that are rational in integer variables, and those whose value is an integer."""
        if not len(self._integer):
            return np.zeros(self.terms.count, bool), np.zeros(self.terms.count, bool)
        rational = rational_in_integers(self.problem)
        whole = rational & ~self.definitions.defined
        for v, d in self.definitions.by_variable.items():
            divides = d.operation in (QUOTIENT, "power")
            whole[v] = rational[v] and not divides and all(_is_whole(p, whole) for p in d.arguments)
        terms = self.terms
        in_integers = terms.sums(terms.factor_sums(~rational[terms.factors.indices])) == 0
        pairs = zip(in_integers, self._bodies, strict=True)
        return in_integers, np.array([alone and _is_whole(body, whole) for alone, body in pairs])


def _aim(row: Constraint, problem: Problem) -> Polynomial:
    """By how much a local search is to clear the row of a jump."""
    if not (row.strict and row.gate):
        return {}
    magnitudes = np.clip(np.maximum(-problem.lower, problem.upper), 0.0, _LARGEST_COUNTED)
    size = size_on(typed_sizes(row), magnitudes.tolist())
    distance = max(_CLEARANCE * min(size, 1.0), 4 * JUMP * size) or _CLEARANCE
    return {monomial: distance * int(c) for monomial, c in row.gate.items()}


def _less(row: Constraint, polynomial: Polynomial) -> Constraint:
    body = dict(row.body)
    for monomial, coefficient in polynomial.items():
        add_term(body, monomial, -coefficient)
    return replace(row, body=body)


def _has_underflowed(definition: Definition, x: Floats) -> bool:
    is_never_zero = definition.operation in ("exp", "power") and x[definition.operand] != 0
    return bool(is_never_zero and abs(x[definition.variable]) < UNDERFLOW)


def _is_outside_domain(definition: Definition, at: Measurement) -> bool:
    """Whether the operand is on a pole, or further from the domain than rounding explains."""
    if not definition.has_operand:
        return False
    operand = at.x.item(definition.operand)
    if definition.operation == QUOTIENT:
        return operand == 0
    function = function_of(definition.operation, definition.parameter)
    allowance = ALLOWANCE * at.variable_sizes.item(definition.operand)
    if any(abs(operand - point) <= allowance for point in function.excluded):
        return True
    return not function.domain[0] - allowance <= operand <= function.domain[1] + allowance


def _is_whole(polynomial: Polynomial, whole: Mask) -> bool:
    if any(coefficient % 1 for coefficient in polynomial.values()):
        return False
    return bool(whole[list(variables(polynomial))].all())
