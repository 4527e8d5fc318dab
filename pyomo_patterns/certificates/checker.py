"""The check of a certificate, in exact arithmetic.

It knows nothing of patterns, relaxations or solvers. With `data` and `exact` it is all the code
that one has to trust:

1. Each step narrows the variables' bounds, keeping every feasible point.
2. The certificate's box holds what is left. Its variables are written as centre + radius * s.
3. The sum S is nonnegative at each feasible point, by the form of its terms.
4. The greatest value of S - f on the box, term by term, is at most -bound. So f >= bound.
   With f = 0, a negative value shows that there is no feasible point.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from math import ceil, floor, inf

from pyomo_patterns.certificates.data import (
    Argument,
    Axis,
    Limit,
    Mean,
    Monomial,
    Number,
    Statement,
    Step,
    Sum,
)
from pyomo_patterns.certificates.exact import MAX_WORK, Arithmetic, Interval, Poly, times
from pyomo_patterns.errors import CertificateError


def check(statement: Statement, argument: Argument, max_work: float = MAX_WORK) -> None:
    """Return only if `argument` proves `statement`."""
    checker = _Checker(statement, Arithmetic(max_work))
    for limit in statement.assumptions:
        checker.narrow(limit)
    for step in argument.steps:
        if not checker.empty:
            checker.follow(step)
    if not checker.empty:
        checker.conclude(argument.box, argument.sum)


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise CertificateError(f"The certificate is not valid: {fault}.")


class _Checker:
    """Every feasible point lies in the box and makes each row nonnegative, or zero."""

    def __init__(self, statement: Statement, exact: Arithmetic) -> None:
        self.statement, self.exact = statement, exact
        self.rows = [exact.polynomial(c.body) for c in statement.constraints]
        self.equalities = {i for i, c in enumerate(statement.constraints) if c.equality}
        self.ends: list[list[Number]] = [[-inf, inf] for _ in statement.variables]
        self.box: list[Interval] = [(-inf, inf, 1)] * len(self.ends)
        self.empty = False
        for v, variable in enumerate(statement.variables):
            self.narrow(Limit((v,), False, variable.lower))
            self.narrow(Limit((v,), True, variable.upper))

    def narrow(self, limit: Limit) -> None:
        (v,), upper, end = limit
        self.exact.earn(1)
        if self.statement.variables[v].integer and abs(end) != inf:
            end = floor(end) if upper else ceil(end)
        ends = self.ends[v]
        ends[upper] = min(ends[1], end) if upper else max(ends[0], end)
        self.box[v] = self.exact.interval(*ends)
        self.empty |= ends[0] > ends[1]

    def follow(self, step: Step) -> None:
        exact, box = self.exact, self.box
        ranges = cache(lambda monomial: exact.range(monomial, box))
        row = exact.lowest_terms(self._expand(step.sum, self.rows.__getitem__, ranges))
        self.rows.append(row)
        holding = defaultdict(list)
        for monomial, coefficient in row.terms.items():
            for v in set(monomial):
                holding[v].append((coefficient, monomial))
        total, endless = exact.greatest((c, ranges(m)) for m, c in row.terms.items())
        for limit in step.bounds:
            v, name = limit.monomial[0], self.statement.variables[limit.monomial[0]].name
            own, own_endless = exact.greatest((c, ranges(m)) for c, m in holding[v])
            exact.pay(5, total.numerator.bit_length() + total.denominator.bit_length())
            others = total - own if endless == own_endless else None
            _require(self._excludes(limit, holding[v], others), f"a bound of {name} is not proven")
        for limit in step.bounds:
            self.narrow(limit)

    def _excludes(
        self, limit: Limit, terms: list[tuple[int, Monomial]], others: Fraction | None
    ) -> bool:
        """Whether `terms` plus `others` is negative wherever the variable is beyond `limit`."""
        (v,), upper, near = limit
        far, sign = self.ends[v][upper], 1 if upper else -1
        if sign * near >= sign * far:
            return True

        def greatest(part: list[tuple[int, Monomial]], a: Number, b: Number) -> Fraction | float:
            kept, self.box[v] = self.box[v], self.exact.interval(min(a, b), max(a, b))
            top, endless = self.exact.greatest((c, self.exact.range(m, self.box)) for c, m in part)
            self.box[v] = kept
            return inf if endless else top

        opposite = self.ends[v][not upper]
        if sign * near < sign * opposite:  # all of the variable's range is beyond the limit
            return others is not None and greatest(terms, opposite, far) < -others
        if self.statement.variables[v].integer:
            near = floor(near) + 1 if upper else ceil(near) - 1
            return others is not None and greatest(terms, near, far) < -others
        top = greatest(terms, near, far)
        if others is None or top != -others:
            return others is not None and top < -others
        # The sum can only reach 0. It does not, if some term needs the excluded end for that.
        # A power is strictly monotone on each side of 0, so it has no other extremes than these.
        extremes = [far, 0] if min(near, far) < 0 < max(near, far) else [far]
        tops = ((term, greatest([term], near, far)) for term in terms)
        return any(all(self._falls_short(t, v, x, top) for x in extremes) for t, top in tops)

    def _falls_short(self, term: tuple[int, Monomial], v: int, x: Number, top: Number) -> bool:
        """Whether the term stays below `top` where variable `v` is `x`, which may be infinite."""
        kept, self.box[v] = self.box[v], self.exact.interval(x, x)
        low, high, denominator = self.exact.range(term[1], self.box)
        self.box[v] = kept
        return max(times(term[0], low), times(term[0], high)) < top * denominator

    def conclude(self, axes: tuple[Axis, ...], nonnegative: Sum) -> None:
        statement, exact = self.statement, self.exact
        sign = -1 if statement.maximise else 1
        bound = sign * statement.bound
        if bound == -inf:
            return
        _require(len(axes) == len(self.ends), "it lacks a box, and the bounds leave points")
        box = [self._local_range(v, axis) for v, axis in enumerate(axes)]
        maps = {v: axis[2:] for v, axis in enumerate(axes) if axis[2:] != (0, 1)}
        ranges = cache(lambda monomial: exact.range(monomial, box))
        rows = cache(lambda number: exact.substitute(self.rows[number], maps))

        objective = exact.polynomial({} if bound == inf else statement.objective)
        negated = exact.multiply(exact.term(-sign), exact.substitute(objective, maps))
        excess = exact.add([self._expand(nonnegative, rows, ranges), negated])
        binaries = {
            v
            for v, (variable, axis) in enumerate(zip(statement.variables, axes, strict=True))
            if variable.integer and v not in maps and axis.lower >= 0 and axis.upper <= 1
        }
        terms = _reduced(excess.terms, binaries) if binaries else excess.terms
        top, endless = exact.greatest((c, ranges(m)) for m, c in terms.items() if c)
        _require(not endless, "its remainder is unbounded on the box")
        if bound == inf:
            _require(top < 0, "it does not prove infeasibility")
        else:
            _require(-top >= Fraction(bound) * excess.denominator, "it does not prove its bound")

    def _local_range(self, v: int, axis: Axis) -> Interval:
        """The range of s."""
        lower, upper, centre, radius = axis
        name = self.statement.variables[v].name
        holds = lower <= self.ends[v][0] and self.ends[v][1] <= upper
        _require(holds, f"its box is narrower than the proven bounds of {name}")
        if radius <= 0:
            _require(radius == 0 and lower == centre == upper, f"the radius of {name} is wrong")
            return 0, 0, 1
        low, high, denominator = self.exact.interval(lower, upper)
        (shift, step), unit, bits = self.exact.integers((centre, radius))
        self.exact.pay(1, bits + denominator.bit_length())
        low, high = (e * unit - shift * denominator if type(e) is int else e for e in (low, high))
        return low, high, denominator * step

    def _expand(
        self, total: Sum, rows: Callable[[int], Poly], ranges: Callable[[Monomial], Interval]
    ) -> Poly:
        """The sum as a polynomial, once each term is seen to be nonnegative."""
        exact = self.exact
        factors = [self._factor(limit, ranges(limit.monomial)) for limit in total.factors]
        # waiting[k][(row, k factors)] is still to be multiplied by those: Horner's rule.
        depth = max((len(product.factors) for product in total.products), default=0)
        waiting: list[defaultdict[tuple[int | None, Monomial], list[Poly]]]
        waiting = [defaultdict(list) for _ in range(depth + 1)]
        for weight, row, chosen, basis, vectors in total.products:
            _require(weight >= 0, "a weight is negative")
            part = exact.term(weight)
            if basis:
                _require(all(len(q) == len(basis) for q in vectors), "a vector has a wrong length")
                part = exact.multiply(part, exact.squares(basis, vectors))
            waiting[len(chosen)][row, chosen].append(part)
        for row, multiplier in total.multiples:
            _require(row in self.equalities, "an inequality is used as an equality")
            waiting[0][row, ()].append(exact.polynomial(multiplier))
        for k in range(depth, 0, -1):
            for (row, chosen), parts in waiting.pop().items():
                product = exact.multiply(factors[chosen[-1]], exact.add(parts))
                waiting[k - 1][row, chosen[:-1]].append(product)
        parts = [self._mean(mean, ranges) for mean in total.means]
        for (row, _), own in waiting[0].items():
            parts += own if row is None else [exact.multiply(exact.add(own), rows(row))]
        return exact.add(parts)

    def _factor(self, limit: Limit, interval: Interval) -> Poly:
        monomial, upper, end = limit
        (top,), bottom, bits = self.exact.integers([end])
        sign, reached = (-1, interval[1]) if upper else (1, interval[0])
        holds = type(reached) is int and sign * (reached * bottom - top * interval[2]) >= 0
        _require(holds, "a factor is negative somewhere on the box")
        terms: dict[Monomial, int] = {(): -sign * top}
        terms[monomial] = terms.get(monomial, 0) + sign * bottom
        return Poly(terms, bottom, bits, len(monomial))

    def _mean(self, mean: Mean, ranges: Callable[[Monomial], Interval]) -> Poly:
        """With w_i = n_i / n: sum c_i m_i >= prod (c_i m_i / w_i)^w_i >= |d * inner|."""
        exact, n = self.exact, sum(mean.shares)
        (d, *tops), _, bits = exact.integers([mean.coefficient, *mean.coefficients])
        _require(len(tops) == len(mean.outer) == len(mean.shares) > 0, "a mean is incomplete")
        exact.pay(len(tops), min(n * (bits + n.bit_length()), 2**64))
        powers: Counter[int] = Counter()
        left, right = abs(d) ** n, 1
        for monomial, share, c in zip(mean.outer, mean.shares, tops, strict=True):
            holds = share > 0 and c >= 0 and ranges(monomial)[0] >= 0
            _require(holds, "a mean has a negative part")
            powers.update({v: k * share for v, k in Counter(monomial).items()})
            left, right = left * share**share, right * (c * n) ** share
        _require(powers == {v: k * n for v, k in Counter(mean.inner).items()}, "a mean is off")
        _require(left <= right, "a mean's inner coefficient is too large")
        pairs = zip((*mean.coefficients, mean.coefficient), (*mean.outer, mean.inner), strict=True)
        return exact.add([exact.term(*pair) for pair in pairs])


def _reduced(terms: dict[Monomial, int], binaries: set[int]) -> dict[Monomial, int]:
    """Apply x^k = x to the variables that are 0 or 1."""
    total: defaultdict[Monomial, int] = defaultdict(int)
    for m, c in terms.items():
        total[
            tuple([v for i, v in enumerate(m) if v not in binaries or v not in m[i + 1 : i + 2]])
        ] += c
    return total
