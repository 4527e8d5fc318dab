"""The two claims that a certificate can make about a function.

Both speak only of the points of a box at which the function has a value. The box is widened to
floats first, which are exact numbers here. False means "not proven".
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from math import inf, isinf

from pyomo_patterns.certificates.data import RAMP, Number
from pyomo_patterns.certificates.exact import Arithmetic
from pyomo_patterns.certificates.functions import ramp
from pyomo_patterns.certificates.functions.catalogue import shape_of
from pyomo_patterns.certificates.functions.guesses import point_of_slope
from pyomo_patterns.certificates.functions.intervals import float_above, float_below
from pyomo_patterns.certificates.functions.lines import Line
from pyomo_patterns.certificates.functions.polynomials import Side
from pyomo_patterns.certificates.functions.shapes import Node, Shape

_VALUE_WORK = 60
"""Operations for one value of a function."""


def confirms(
    operation: str,
    parameter: Number | None,
    lo: Number,
    hi: Number,
    coefficients: Sequence[Number],
    above: bool,
    arithmetic: Arithmetic,
) -> bool:
    """Whether a polynomial, given from its constant up, is above or below f on [lo, hi]."""
    if operation == RAMP and parameter is None and lo <= hi:
        arithmetic.pay(_VALUE_WORK, _length((lo, hi, *coefficients)))
        return ramp.confirms(lo, hi, coefficients, above)
    shape = shape_of(operation, parameter)
    if shape is None or lo != lo or hi != hi or not coefficients:
        return False
    box = _clipped(shape, lo, hi)
    if box is None:
        return True
    terms = list(coefficients)
    while len(terms) > 1 and terms[-1] == 0:
        terms.pop()
    if len(terms) == 1:
        nodes = [node for run in _runs(shape, box, terms, arithmetic) for node in run]
        return all(node.high <= terms[0] if above else node.low >= terms[0] for node in nodes)
    if not all(-inf < term < inf for term in terms):
        return False
    sign = -1 if above else 1
    if len(terms) > 2:
        return Side(shape, *arithmetic.integers(terms, new=False), sign, arithmetic.pay).holds(*box)
    guess, bits = partial(point_of_slope, operation, parameter, terms[1]), _length(terms)

    def pay(values: int) -> None:
        arithmetic.pay(values * _VALUE_WORK, bits)

    pay(1)
    try:
        return Line(shape, Fraction(terms[0]), Fraction(terms[1]), sign, guess, pay).holds(*box)
    except ArithmeticError:  # A tangent was sought where there is none.
        return False


def excludes(
    operation: str,
    parameter: Number | None,
    lo: Number,
    hi: Number,
    ylo: Number,
    yhi: Number,
    spared: Number | None,
    arithmetic: Arithmetic,
) -> bool:
    """Whether no x in [lo, hi], except perhaps `spared`, has ylo <= f(x) <= yhi."""
    if operation == RAMP and parameter is None:
        arithmetic.pay(_VALUE_WORK, _length((lo, hi, ylo, yhi)))
        return ramp.excludes(lo, hi, ylo, yhi, spared)
    shape = shape_of(operation, parameter)
    if shape is None or lo != lo or hi != hi:
        return False
    box = _clipped(shape, lo, hi)
    if box is None or ylo > yhi or box[0] == box[1] == spared:
        return True
    if operation == "exp" and yhi <= 0:  # which no enclosure shows far to the left
        return True

    def may_touch(node: Node) -> bool:
        """The function is strictly monotone, so only the node itself has the node's value."""
        return node.x is not None and (node.x in (spared, *shape.excluded) or isinf(node.x))

    return all(
        all(n.high <= ylo if may_touch(n) else n.high < ylo for n in run)
        or all(n.low >= yhi if may_touch(n) else n.low > yhi for n in run)
        for run in _runs(shape, box, (ylo, yhi), arithmetic)
    )


def _clipped(shape: Shape, lo: Number, hi: Number) -> tuple[float, float] | None:
    """Floats around the part of the box in the domain; None if no point there has a value."""
    lo, hi = max(lo, shape.domain[0]), min(hi, shape.domain[1])
    if lo > hi or (lo == hi and lo in (-inf, inf, *shape.excluded)):
        return None
    return float_below(lo), float_above(hi)


def _runs(
    shape: Shape, box: tuple[float, float], compared: Sequence[Number], arithmetic: Arithmetic
) -> list[list[Node]]:
    arithmetic.pay(3 * _VALUE_WORK, _length(compared))
    return shape.runs(*box)


def _length(numbers: Sequence[Number]) -> int:
    """The bits of the longest number. A float counts as short."""
    ratios = [number.as_integer_ratio() for number in numbers if not isinstance(number, float)]
    return max([top.bit_length() + bottom.bit_length() for top, bottom in ratios], default=0)
