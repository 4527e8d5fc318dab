"""The checker's arithmetic: polynomials and intervals of integers over a common denominator.

Nothing here rounds. Each operation is paid for before it starts, so that no certificate can
take a time that is out of proportion to its size.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from math import comb, gcd, inf, lcm
from operator import mul
from typing import Any, NamedTuple

from pyomo_patterns.certificates.data import Monomial, Number, Polynomial
from pyomo_patterns.errors import CertificateError

MAX_WORK = 3_000_000
"""Operations that any certificate may take. One is about a product of two short terms."""

_WORK_PER_WORD = 100
"""What each 64 bits of a certificate's numbers add to that, once."""

STEP_WORDS = 10
"""A step, a derived bound and a leaf each count as this many words: they are short in the file,
and their check reads whole rows."""

_SHORT_BITS = 2500
"""A term costs one more operation at this length."""

_SHORT_DEGREE = 20
"""A term costs one more operation at this degree."""

End = Any
"""An int, or a float that is infinite."""

Interval = tuple[End, End, int]
"""The two ends over a positive denominator."""

Greatest = tuple[int, int, int]
"""The finite terms' sum, as a numerator and a denominator, and the number of infinite terms."""

_INFINITIES = (-inf, inf)


class Poly(NamedTuple):
    """`terms` over a positive `denominator`. None is above `degree`; `bits` counts work."""

    terms: dict[Monomial, int]
    denominator: int
    bits: int
    degree: int


def require(holds: object, fault: str) -> None:
    if not holds:
        raise invalid(fault)


def invalid(fault: str) -> CertificateError:
    return CertificateError(f"The certificate is not valid: {fault}.")


class Arithmetic:
    def __init__(self, max_work: float, first_unknown: float = inf) -> None:
        """`first_unknown` is that of `data.Statement`."""
        self.first_unknown = first_unknown
        self._left = max_work

    def earn(self, words: int) -> None:
        self._left += _WORK_PER_WORD * words

    def pay(self, operations: float, bits: int, degree: int = 0) -> None:
        self._left -= operations * (1 + (bits // _SHORT_BITS) ** 2 + degree // _SHORT_DEGREE)
        if self._left < 0:
            raise CertificateError(
                "The certificate takes far more work to check than its size explains. "
                "If you trust its source, raise the option max_work."
            )

    def common(self, denominators: Collection[int]) -> int:
        """The least common multiple. For floats it is the largest, so that is tried first."""
        common = max(denominators, default=1)
        self.pay(len(denominators), common.bit_length())
        for denominator in denominators:
            if common % denominator:
                self.pay(4, common.bit_length() + denominator.bit_length())
                common = lcm(common, denominator)
        return common

    def integers(self, numbers: Iterable[Number], new: bool = True) -> tuple[list[int], int, int]:
        """Numerators, their common denominator, and the bits of the longest of them all.

        `new` says that these numbers of the certificate have not been read before.
        """
        ratios = [number.as_integer_ratio() for number in numbers]
        lengths = [top.bit_length() for top, _ in ratios]
        self.earn(new * (len(ratios) + sum(lengths) // 64))
        common = self.common({bottom for _, bottom in ratios})
        bits = max(lengths, default=0) + common.bit_length()
        self.pay(len(ratios), bits)
        return [top * (common // bottom) for top, bottom in ratios], common, bits

    def polynomial(self, polynomial: Polynomial) -> Poly:
        tops, common, bits = self.integers(polynomial.values())
        degree = max(map(len, polynomial), default=0)
        return Poly(dict(zip(polynomial, tops, strict=True)), common, bits, degree)

    def term(self, number: Number, monomial: Monomial = ()) -> Poly:
        top, bottom = number.as_integer_ratio()
        self.earn(1 + top.bit_length() // 64)
        return Poly({monomial: top}, bottom, top.bit_length() + bottom.bit_length(), len(monomial))

    def add(self, parts: Sequence[Poly]) -> Poly:
        if len(parts) == 1:
            return parts[0]
        common = self.common({part.denominator for part in parts})
        bits = common.bit_length()
        bits += max([part.bits - part.denominator.bit_length() for part in parts], default=0)
        degree = max([part.degree for part in parts], default=0)
        self.pay(sum([len(part.terms) for part in parts]), bits, degree)
        total: defaultdict[Monomial, int] = defaultdict(int)
        for part in parts:
            factor = common // part.denominator
            for monomial, top in part.terms.items():
                total[monomial] += top * factor
        return Poly(total, common, bits, degree)

    def multiply(self, left: Poly, right: Poly) -> Poly:
        bits, degree = left.bits + right.bits, left.degree + right.degree
        self.pay(1 + len(left.terms) * len(right.terms), bits, degree)
        total: defaultdict[Monomial, int] = defaultdict(int)
        for first, a in left.terms.items():
            for second, b in right.terms.items():
                total[tuple(sorted(first + second)) if first else second] += a * b
        return Poly(total, left.denominator * right.denominator, bits, degree)

    def negate(self, poly: Poly) -> Poly:
        self.pay(len(poly.terms), poly.bits, poly.degree)
        return poly._replace(terms={monomial: -top for monomial, top in poly.terms.items()})

    def lowest_terms(self, poly: Poly) -> Poly:
        self.pay(len(poly.terms), poly.bits)
        divisor = gcd(poly.denominator, *poly.terms.values())
        terms = {monomial: top // divisor for monomial, top in poly.terms.items() if top}
        bits = max(map(int.bit_length, [poly.denominator // divisor, *terms.values()]))
        return Poly(terms, poly.denominator // divisor, bits, poly.degree)

    def squares(self, basis: Sequence[Monomial], vectors: Sequence[Sequence[Number]]) -> Poly:
        """The sum of the squares of vector . basis."""
        tops, common, bits = self.integers([entry for vector in vectors for entry in vector])
        side, degree = len(basis), 2 * max(map(len, basis))
        self.pay(side * side * (1 + len(vectors) / 8) / 2, 2 * bits, degree)
        columns = [tops[i::side] for i in range(side)]
        total: defaultdict[Monomial, int] = defaultdict(int)
        for i, (monomial, column) in enumerate(zip(basis, columns, strict=True)):
            total[tuple(sorted(monomial + monomial))] += sum(map(mul, column, column))
            for j in range(i):
                total[tuple(sorted(monomial + basis[j]))] += 2 * sum(map(mul, column, columns[j]))
        return Poly(total, common * common, 2 * bits, degree)

    def substitute(self, poly: Poly, maps: dict[int, tuple[Number, Number]]) -> Poly:
        """Replace each variable v of `maps` by centre + radius * v."""
        # A term waits at its last variable still to be replaced, or at -1 if there is none.
        waiting: defaultdict[int, defaultdict[Monomial, int]]
        waiting = defaultdict(lambda: defaultdict(int))
        self.pay(len(poly.terms), 0, poly.degree)
        used = sorted([v for v in set().union(*poly.terms) if v in maps])
        if not used:
            return poly
        tops, unit, bits = self.integers([number for v in used for number in maps[v]], new=False)
        bits = poly.bits + (bits + 1) * poly.degree
        self.pay(len(poly.terms), bits, poly.degree)
        clearing = unit**poly.degree
        for monomial, top in poly.terms.items():
            last = max([v for v in monomial if v in maps], default=-1)
            waiting[last][monomial] = top * clearing
        for v in reversed(used):
            radius, centre = tops.pop(), tops.pop()
            for monomial, top in waiting.pop(v, {}).items():
                start, k = monomial.index(v), monomial.count(v)
                self.pay(2 * (k + 1 if centre else 1), bits, poly.degree)
                target = waiting[max([u for u in monomial[:start] if u in maps], default=-1)]
                top //= unit**k
                for j in range(0 if centre else k, k + 1 if radius else 1):
                    image = monomial[: start + j] + monomial[start + k :]
                    target[image] += top * comb(k, j) * centre ** (k - j) * radius**j
        return Poly(waiting[-1], poly.denominator * clearing, bits, poly.degree)

    def interval(self, lower: Number, upper: Number) -> Interval:
        low, first = (lower, 1) if lower in _INFINITIES else lower.as_integer_ratio()
        high, second = (upper, 1) if upper in _INFINITIES else upper.as_integer_ratio()
        self.pay(2, _length(low) + _length(high) + first.bit_length() + second.bit_length())
        common = lcm(first, second)
        return times(low, common // first), times(high, common // second), common

    def range(self, powers: Iterable[tuple[Interval, int]]) -> Interval:
        """The least and the greatest value of a product of powers of independent intervals."""
        low, high, denominator, bits = 1, 1, 1, 0
        for (a, b, bottom), k in powers:
            bits += k * (_length(a) + _length(b) + bottom.bit_length())
            self.pay(2, bits, k)
            if k > 1:
                a, b = (0, max(a**k, b**k)) if k % 2 == 0 and a < 0 < b else (a**k, b**k)
            corners = times(low, a), times(low, b), times(high, a), times(high, b)
            low, high, denominator = min(corners), max(corners), denominator * bottom**k
        return low, high, denominator

    def radii(self, poly: Poly) -> dict[Monomial, int]:
        """For each monomial, by how much the unknowns can change its coefficient."""
        radii: defaultdict[Monomial, int] = defaultdict(int)
        for monomial, top in poly.terms.items():
            if self.has_unknown(monomial):
                radii[tuple([v for v in monomial if v < self.first_unknown])] += abs(top)
        return radii

    def has_unknown(self, monomial: Monomial) -> bool:
        return bool(monomial) and monomial[-1] >= self.first_unknown

    def _at_worst(
        self, poly: Poly, ranges: Mapping[Monomial, Interval], sign: int
    ) -> dict[Monomial, int]:
        """The terms without unknowns, each with the coefficient that makes sign * term greatest."""
        terms = {m: top for m, top in poly.terms.items() if not self.has_unknown(m)}
        for monomial, radius in self.radii(poly).items():
            centre, ends = terms.get(monomial, 0), ranges[monomial][:2]
            corners = [
                (times(sign * c, e), c) for c in (centre - radius, centre + radius) for e in ends
            ]
            terms[monomial] = max(corners)[1]
        return terms

    def greatest(self, poly: Poly, ranges: Mapping[Monomial, Interval], sign: int = 1) -> Greatest:
        """The greatest value of sign * numerator of `poly`, taking each term by itself."""
        self.pay(1 + len(poly.terms), poly.bits, poly.degree)
        totals: defaultdict[int, int] = defaultdict(int)
        endless, positive = 0, sign > 0
        terms = poly.terms if self.first_unknown == inf else self._at_worst(poly, ranges, sign)
        for monomial, coefficient in terms.items():
            if coefficient:
                low, high, denominator = ranges[monomial]
                end = high if (coefficient > 0) == positive else low
                if type(end) is not int:
                    endless += 1
                    continue
                if end.bit_length() > _SHORT_BITS:
                    self.pay(1, poly.bits + end.bit_length())
                totals[denominator] += coefficient * end
        common = self.common(totals)
        self.pay(len(totals), poly.bits + common.bit_length())
        return sign * sum([top * (common // d) for d, top in totals.items()]), common, endless


def times(x: End, y: End) -> End:
    """A product of interval ends, in which 0 times infinity is 0."""
    if type(x) is int and type(y) is int:
        return x * y
    return 0 if x == 0 or y == 0 else inf if (x > 0) == (y > 0) else -inf


def _length(end: End) -> int:
    return end.bit_length() if type(end) is int else 0
