"""The checker's expansion of a sum, once each term is seen to be nonnegative."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pyomo_patterns.certificates.box import Ranges
from pyomo_patterns.certificates.data import Limit, Mean, Monomial, Sum
from pyomo_patterns.certificates.exact import Arithmetic, Poly, require
from pyomo_patterns.certificates.rows import Row

_ONE = Poly({(): 1}, 1, 1, 0)

_Term = tuple[Poly, int | None, tuple[int, ...]]
"""A polynomial, with the numbers of the row and of the factors that it is multiplied by."""


class _Binomial(NamedTuple):
    """(slope * monomial + constant) / denominator."""

    monomial: Monomial
    slope: int
    constant: int
    denominator: int
    bits: int


def expand(total: Sum, row: Callable[[int], Row], ranges: Ranges) -> Poly:
    """The sum as a polynomial, which is nonnegative where the rows hold on the box."""
    exact = ranges.exact
    numbers = {p.row for p in total.products} | {multiple.row for multiple in total.multiples}
    rows = {number: Row(_ONE) if number is None else row(number) for number in numbers}
    require(all(p.weight >= 0 for p in total.products), "a weight is negative")
    terms: list[_Term] = []
    for weight, number, chosen, basis, vectors in total.products:
        head = exact.term(weight)
        if basis:
            require(all(len(q) == len(basis) for q in vectors), "a vector has a wrong length")
            head = exact.multiply(head, exact.squares(basis, vectors))
        terms.append((head, number, chosen))
    for number, multiplier in total.multiples:
        require(rows[number].equality, "an inequality is used as an equality")
        terms.append((exact.polynomial(multiplier), number, ()))
    factors = [_binomial(factor, ranges) for factor in total.factors]
    products = _multiply_out(terms, {n: own.poly for n, own in rows.items()}, factors, exact)
    return exact.add([products, *(_mean(mean, ranges) for mean in total.means)])


def _multiply_out(
    terms: Sequence[_Term],
    rows: dict[int | None, Poly],
    factors: Sequence[_Binomial],
    exact: Arithmetic,
) -> Poly:
    """Bring the terms to one denominator, and then apply Horner's rule to their factors."""
    scales, common, bits, degree = _scales(terms, rows, factors, exact)
    # waiting[k][row, k factors] is still to be multiplied by those.
    waiting: list[defaultdict[tuple[int | None, tuple[int, ...]], defaultdict[Monomial, int]]]
    depth = max([len(chosen) for _, _, chosen in terms], default=0)
    waiting = [defaultdict(lambda: defaultdict(int)) for _ in range(depth + 1)]
    exact.pay(sum([len(head.terms) for head, _, _ in terms]), bits, degree)
    for (head, number, chosen), scale in zip(terms, scales, strict=True):
        target = waiting[len(chosen)][number, chosen]
        for monomial, top in head.terms.items():
            target[monomial] += top * scale
    while len(waiting) > 1:
        level = waiting.pop()
        exact.pay(2 * sum(map(len, level.values())), bits, degree + depth)
        for (number, chosen), source in level.items():
            own, slope, constant, _, _ = factors[chosen[-1]]
            target = waiting[-1][number, chosen[:-1]]
            for monomial, top in source.items():
                target[tuple(sorted(monomial + own)) if monomial else own] += top * slope
                if constant:
                    target[monomial] += top * constant
    total: defaultdict[Monomial, int] = defaultdict(int)
    for (number, _), source in waiting[0].items():
        body = rows[number].terms
        exact.pay(len(source) * len(body), bits, degree)
        for first, a in source.items():
            for second, b in body.items():
                total[tuple(sorted(first + second)) if first and second else first or second] += (
                    a * b
                )
    return Poly(total, common, bits, degree)


def _scales(
    terms: Sequence[_Term],
    rows: dict[int | None, Poly],
    factors: Sequence[_Binomial],
    exact: Arithmetic,
) -> tuple[list[int], int, int, int]:
    """What brings each term to the common denominator; that; and the sum's bits and degree."""
    denominators, most_bits, most_degree = [], 0, 0
    for (_, denominator, bits, degree), number, chosen in terms:
        _, own, row_bits, row_degree = rows[number]
        bits, degree = bits + row_bits, degree + row_degree
        for i in chosen:
            bits, degree = bits + factors[i].bits, degree + len(factors[i].monomial)
        exact.pay(1 + len(chosen), bits)
        for i in chosen:
            own *= factors[i].denominator
        denominators.append(denominator := denominator * own)
        most_bits = max(most_bits, bits - denominator.bit_length())
        most_degree = max(most_degree, degree)
    common = exact.common(set(denominators))
    bits = most_bits + common.bit_length()
    exact.pay(len(terms), bits)
    return [common // d for d in denominators], common, bits, most_degree


def _binomial(factor: Limit, ranges: Ranges) -> _Binomial:
    monomial, upper, end = factor
    low, high, unit = ranges[monomial]
    sign, reached = (-1, high) if upper else (1, low)
    require(type(reached) is int, "a factor is negative somewhere on the box")
    top, bottom = end.as_integer_ratio()
    bits = max(top.bit_length(), bottom.bit_length())
    ranges.exact.earn(1 + bits // 64)
    ranges.exact.pay(1, bits + reached.bit_length() + unit.bit_length())
    holds = sign * (reached * bottom - top * unit) >= 0
    require(holds, "a factor is negative somewhere on the box")
    return _Binomial(monomial, sign * bottom, -sign * top, bottom, bits)


def _mean(mean: Mean, ranges: Ranges) -> Poly:
    """With w_i = n_i / n: sum c_i m_i >= prod (c_i m_i / w_i)^w_i >= |d * inner|."""
    exact, n = ranges.exact, sum(mean.shares)
    (d, *tops), _, bits = exact.integers([mean.coefficient, *mean.coefficients])
    require(len(tops) == len(mean.outer) == len(mean.shares) > 0, "a mean is incomplete")
    exact.pay(len(tops), min(n * (bits + n.bit_length()), 2**64))
    powers: Counter[int] = Counter()
    left, right = abs(d) ** n, 1
    for monomial, share, c in zip(mean.outer, mean.shares, tops, strict=True):
        require(share > 0 and c >= 0 and ranges[monomial][0] >= 0, "a mean has a negative part")
        powers.update({v: k * share for v, k in Counter(monomial).items()})
        left, right = left * share**share, right * (c * n) ** share
    require(powers == {v: k * n for v, k in Counter(mean.inner).items()}, "a mean is off")
    require(left <= right, "a mean's inner coefficient is too large")
    pairs = zip((*mean.coefficients, mean.coefficient), (*mean.outer, mean.inner), strict=True)
    return exact.add([exact.term(*pair) for pair in pairs])
