"""Angles: t and -t share one sine and one cosine, and a periodic variable needs one period."""

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

from pyomo_patterns.algebra.monomials import Monomial
from pyomo_patterns.algebra.polynomials import Polynomial, add_term, negate, variables
from pyomo_patterns.algebra.problem import POLYNOMIAL, Constraint, Problem
from pyomo_patterns.core.parts import Keeps, Part

_WAVES = ("sin", "cos")

_OVERLAP = 1.001
"""A range keeps this multiple of a period, which covers all rounding."""

_LONGEST = 1e6
"""A longer period is that of unrelated frequencies, and is no help."""


class MirroredAngles(Part):
    """The declaration for `with_shared_waves`."""

    name = "mirrored angles"
    keeps = Keeps.ALL
    needs_integrality = False
    checkable = False


class OnePeriod(Part):
    """The declaration for `with_one_period`."""

    name = "one period"
    keeps = Keeps.AN_OPTIMUM
    needs_integrality = False
    checkable = False


def with_shared_waves(problem: Problem) -> Problem:
    """Write sin(-t) as -sin(t) and cos(-t) as cos(t) in the objective and the typed rows."""
    waves = [d for d in problem.definitions if d.operation in _WAVES]
    if len(waves) < 2:
        return problem
    plain = (d for d in problem.definitions if d.operation == POLYNOMIAL and not d.merged)
    sums = {d.variable: d.arguments[0] for d in plain}
    angles: dict[frozenset[object], int] = {}
    known = {(d.operation, d.operand): d.variable for d in waves}
    twins: dict[int, tuple[int, int]] = {}
    for d in waves:
        angle = sums.get(d.operand, {(d.operand,): 1})
        mirror = angles.get(frozenset(negate(angle).items()), -1)
        if (d.operation, mirror) in known:
            twins[d.variable] = known[d.operation, mirror], -1 if d.operation == "sin" else 1
        elif mirror < 0:
            angles[frozenset(angle.items())] = d.operand

    def rewritten(terms: Polynomial) -> Polynomial:
        result: Polynomial = {}
        for monomial, coefficient in terms.items():
            pairs = [twins.get(v, (v, 1)) for v in monomial]
            image: Monomial = tuple(sorted(v for v, _ in pairs))
            add_term(result, image, coefficient * math.prod(sign for _, sign in pairs))
        return result

    def of_row(row: Constraint) -> Constraint:
        """A row in which terms would merge stays, and so keeps its allowance."""
        if row.defines is not None or row.merged or twins.keys().isdisjoint(variables(row.body)):
            return row
        body = rewritten(row.body)
        return replace(row, body=body) if len(body) == len(row.body) else row

    if not twins:
        return problem
    rows = tuple(map(of_row, problem.constraints))
    return replace(problem, objective=rewritten(problem.objective), constraints=rows)


def with_one_period(problem: Problem) -> Problem:
    """Shorten the range of each variable that is only in angles, and only linearly."""
    waves = [d for d in problem.definitions if d.operation in (*_WAVES, "tan")]
    if not waves:
        return problem
    rest = [d for d in problem.definitions if d.operation not in (*_WAVES, "tan")]
    typed = [problem.objective, *(c.body for c in problem.constraints if c.defines is None)]
    held = set().union(*map(variables, typed))
    held.update(*(variables(p) for d in rest for p in d.arguments if d.operation != POLYNOMIAL))
    rates: defaultdict[int, list[Fraction]] = defaultdict(list)  # the multiples that are angles
    for d in waves:
        rates[d.operand].append(Fraction(1))
    for d in sorted(rest, key=lambda d: -d.variable):
        outer = {*rates.pop(d.variable, ())}
        if problem.lower[d.variable] > -math.inf or problem.upper[d.variable] < math.inf:
            held.add(d.variable)
        for monomial, c in d.arguments[0].items() if d.operation == POLYNOMIAL else ():
            if d.variable in held or (outer and len(monomial) > 1):
                held.update(monomial)
            elif len(monomial) == 1:
                rates[monomial[0]] += [rate * Fraction(c) for rate in outer]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for v in rates.keys() - held - {d.variable for d in waves}:
        top = math.gcd(*(rate.numerator for rate in rates[v]))
        common = Fraction(top, math.lcm(*(rate.denominator for rate in rates[v])))
        if common * _LONGEST > 1 and not problem.integer[v]:
            period = _OVERLAP * 2 * math.pi / common
            start = max(lower[v], min(-period / 2, upper[v] - period))
            if abs(start) < _LONGEST * period:
                lower[v], upper[v] = start, min(upper[v], start + period)
    return replace(problem, lower=lower, upper=upper)
