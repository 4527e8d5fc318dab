"""Bounds from a constraint g >= 0 whose highest powers outgrow its other terms.

Let g hold the terms -a_i x_i^d_i. By the AM-GM inequality, a term x^alpha with
sum alpha_i / d_i < 1 is at most a small share of those, plus a constant. Paying for every
unbounded term in this way leaves sum a_i x_i^d_i / 2 <= constant, which propagation can use.
"""

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial, exponents, power
from pyomo_patterns.algebra.polynomials import Coefficient, Polynomial
from pyomo_patterns.algebra.ranges import exact_range, greatest_value
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.reductions.derivation.lemmas import Mean, Question

_MAX_SHARES = 10_000
"""The common denominator of a mean's weights. An exact check raises numbers to this power."""

_MARGIN = 1e-6
"""On the logarithm of the geometric mean: far above the rounding of a few logarithms."""

_LARGEST_LOG = 400
"""The logarithm of a constant that is too large, or needlessly small, to work with."""


def outgrow(question: Question) -> Iterator[int]:
    """A lemma for each constraint in which leading powers pay for all the unbounded terms."""
    knowledge, lower, upper = question.knowledge, question.lower, question.upper
    unbounded = np.isinf(lower) | np.isinf(upper)
    for number, sign, body in question.inequalities():
        leading = {
            m[0]: m
            for m in sorted(body, key=len)
            if len(m) > 1 and m[0] == m[-1] and unbounded[m[0]] and body[m] < 0
            if exact_range(m, lower, upper)[0] >= 0
        }
        if not leading:
            continue
        debts = [m for m, c in body.items() if greatest_value({m: c}, lower, upper) == math.inf]
        uses = Counter(v for monomial in debts for v in set(monomial) if unbounded[v])
        if debts and uses.keys() <= leading.keys():
            funds = {leading[v]: Fraction(body[leading[v]]) / (-2 * n) for v, n in uses.items()}
            payers = {monomial[0]: (monomial, fund) for monomial, fund in funds.items()}
            means = [_mean(body, monomial, payers, lower, upper) for monomial in debts]
            if None not in means:
                yield knowledge.add([(number, sign)], list(filter(None, means)))


def _mean(
    body: Polynomial,
    inner: Monomial,
    payers: dict[int, tuple[Monomial, Fraction]],
    lower: Floats,
    upper: Floats,
) -> Mean | None:
    """The mean that cancels the term `inner`: |d| <= prod (c_i / w_i)^w_i for its weights w."""
    parts: list[tuple[Monomial, Fraction, Fraction]] = [
        (payers[v][0], Fraction(k, len(payers[v][0])), payers[v][1])
        for v, k in exponents(inner)
        if v in payers
    ]
    spare = 1 - sum((weight for _, weight, _ in parts), Fraction(0))
    if spare <= 0:
        return None
    bounded = tuple(v for v in inner if v not in payers)
    low, high = exact_range(bounded, lower, upper)
    size = Fraction(max(-low, high))
    lacking = _log(abs(Fraction(body[inner])) * size) + _MARGIN
    lacking -= sum(weight * _log(fund / weight) for _, weight, fund in parts)
    if lacking / spare > _LARGEST_LOG:
        return None
    level = Fraction(math.exp(max(lacking / spare, -_LARGEST_LOG)))
    if bounded:  # an even power of the bounded factors takes a part of the constant's weight
        k = 2 * (math.floor(1 / (2 * spare)) + 1)
        if k * len(bounded) > _MAX_SHARES:
            return None
        parts.append((power(bounded, k), Fraction(1, k), level / (k * size**k)))
        spare -= Fraction(1, k)
    outer, weights, coefficients = zip(*parts, (ONE, spare, level * spare), strict=True)
    whole = math.lcm(*(weight.denominator for weight in weights))
    shares = tuple(int(weight * whole) for weight in weights)
    return Mean(outer, shares, coefficients, inner, -body[inner]) if whole <= _MAX_SHARES else None


def _log(number: Coefficient) -> float:
    top, bottom = number.as_integer_ratio()
    return math.log(top) - math.log(bottom)
