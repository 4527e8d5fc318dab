"""A small certificate as an identity that SymPy can display and expand."""

from fractions import Fraction
from math import inf
from typing import Any

import sympy

from pyomo_patterns.certificates.checker import check
from pyomo_patterns.certificates.data import (
    Argument,
    Axis,
    Monomial,
    Number,
    Polynomial,
    Statement,
    Sum,
)
from pyomo_patterns.certificates.exact import Arithmetic
from pyomo_patterns.errors import CertificateError

_MAX_NUMBERS = 2000
"""With more, nobody would read the identity, and SymPy would take minutes."""


def identity(statement: Statement, argument: Argument) -> Any:
    """f - bound, or -1 for infeasibility, as a sum of terms that are nonnegative if feasible."""
    total, sign = argument.sum, -1 if statement.maximise else 1
    bound = sign * statement.bound
    size = len(statement.objective) + sum(len(c.body) for c in statement.constraints)
    size += sum(1 + len(p.basis) * len(p.vectors) for p in total.products) + len(total.means)
    if size + sum(len(m.multiplier) for m in total.multiples) > _MAX_NUMBERS:
        raise CertificateError(
            f"The certificate is too large to show: it has over {_MAX_NUMBERS:,} numbers."
        )
    check(statement, argument)
    if bound == -inf or len(argument.box) != len(statement.variables):
        reason = "it claims no bound" if bound == -inf else "the variables' bounds leave no point"
        raise CertificateError(f"The certificate has no identity: {reason}.")

    names = [variable.name for variable in statement.variables]
    symbol = sympy.Symbol if len(set(names)) == len(names) else sympy.Dummy
    x = [symbol(name) for name in names]
    s = [sympy.Dummy() for _ in x]
    frame = [(_rational(axis.centre), _rational(axis.radius)) for axis in argument.box]
    to_s = {v: c + r * t for v, t, (c, r) in zip(x, s, frame, strict=True)}
    local = [(v - c) / r if r else v - c for v, (c, r) in zip(x, frame, strict=True)]

    rows = [_expression(constraint.body, x) for constraint in statement.constraints]
    for step in argument.steps:
        rows.append(sympy.Add(*(sympy.Mul(*term) for term in _terms(step.sum, rows, x))))
    terms = _terms(total, rows, local)
    left = 0 if bound == inf else sign * _expression(statement.objective, x) - _rational(bound)
    rest = sympy.expand(left - sympy.Add(*(sympy.Mul(*term) for term in terms)))

    # The remainder, as multiples of each monomial's distance from an end of its range.
    exact = Arithmetic(inf)
    box = [exact.interval(*(_local(end, axis) for end in axis[:2])) for axis in argument.box]
    binary = [
        variable.integer and axis[2:] == (0, 1) and axis.lower >= 0 and axis.upper <= 1
        for variable, axis in zip(statement.variables, argument.box, strict=True)
    ]
    remainder: dict[Monomial, Any] = {(): 0}
    for powers, c in sympy.Poly(rest.xreplace(to_s), *s, sympy.Dummy()).terms():
        reduced = [min(k, 1) if binary[v] else k for v, k in enumerate(powers[:-1])]
        monomial = tuple(v for v, k in enumerate(reduced) for _ in range(k))
        remainder[monomial] = remainder.get(monomial, 0) + c
    vanishing = sympy.factor(sympy.expand(rest - _expression(remainder, local)))
    slack = remainder.pop(())
    for monomial, c in remainder.items():
        if c:
            low, high, denominator = exact.range(monomial, box)
            end = sympy.Rational(low if c > 0 else high, denominator)
            terms.append([abs(c), sympy.sign(c) * (_monomial(monomial, local) - end)])
            slack += c * end
    if bound == inf:
        left, terms = -1, [[term[0] / slack, *term[1:]] for term in terms]
        vanishing, slack = vanishing / slack, 0
    parts = [sympy.Mul(*(f for f in term if f != 1), evaluate=False) for term in terms]
    parts += [part for part in (slack, vanishing) if part != 0]
    return sympy.Eq(left, sympy.Add(*parts, evaluate=False), evaluate=False)


def _rational(number: Number) -> Any:
    return number if isinstance(number, sympy.Basic) else sympy.Rational(*number.as_integer_ratio())


def _monomial(monomial: Monomial, x: list[Any]) -> Any:
    return sympy.Mul(*(x[v] for v in monomial))


def _expression(polynomial: Polynomial, x: list[Any]) -> Any:
    return sympy.Add(*(_rational(c) * _monomial(m, x) for m, c in polynomial.items()))


def _terms(total: Sum, rows: list[Any], x: list[Any]) -> list[list[Any]]:
    """Each term as a list of factors, the first of which is a number."""
    one = sympy.Integer(1)
    factors = [(_monomial(m, x) - _rational(e)) * (-1 if up else 1) for m, up, e in total.factors]
    terms = []
    for weight, row, chosen, basis, vectors in total.products:
        head = [_rational(weight), one if row is None else rows[row], *(factors[i] for i in chosen)]
        roots = [
            sympy.Add(*(_rational(c) * _monomial(m, x) for c, m in zip(q, basis, strict=True)))
            for q in (vectors if basis else ())
        ]
        terms += [[*head, root**2] for root in roots] if basis else [head]
    terms += [[one, _expression(multiplier, x), rows[row]] for row, multiplier in total.multiples]
    for outer, _, coefficients, inner, d in total.means:
        pairs = zip((*coefficients, d), (*outer, inner), strict=True)
        terms.append([one, sympy.Add(*(_rational(c) * _monomial(m, x) for c, m in pairs))])
    return terms


def _local(end: Number, axis: Axis) -> Number:
    if abs(end) == inf:
        return end
    return (Fraction(end) - Fraction(axis.centre)) / Fraction(axis.radius or 1)
