"""The equations that a linear relaxation loosens: products of two columns, and curves of one."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_patterns.algebra.monomials import ONE, Monomial
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.algebra.rows import nearest
from pyomo_patterns.algebra.tolerances import ALLOWANCE, WIDE
from pyomo_patterns.expressions.functions import RAMP_FUNCTION, Function, function_of
from pyomo_patterns.lp.cuts.base import separators
from pyomo_patterns.patterns.expression_tree import Node, Power, tree_patterns
from pyomo_patterns.patterns.singleton import Singleton
from pyomo_patterns.reformulation.substitution import is_shift
from pyomo_patterns.relaxation.linear.skeleton import HIGHEST_POWER, missing_patterns
from pyomo_patterns.relaxation.relaxed import OBJECTIVE_ROW, Relaxed


class Quantity(NamedTuple):
    """``offset + unit * v[column]`` for a lifting's columns v, to within `doubt`."""

    column: int
    unit: float
    offset: float = 0.0
    doubt: float = 0.0

    def of(self, value: float) -> float:
        return self.offset + self.unit * value

    def inverse(self, quantity: float) -> float:
        return (quantity - self.offset) / self.unit


class Product(NamedTuple):
    """``v[result] == ratio * v[a] * v[b]`` for the two `factors`. The ratio is a power of two."""

    result: int
    factors: tuple[int, int]
    ratio: float


class Curve(NamedTuple):
    """``y == function(x)``, for a function of the model or a power."""

    y: Quantity
    x: Quantity
    function: Function
    ends: tuple[float, float] = (-np.inf, np.inf)
    """Bounds on x, which keep it from a pole."""

    @property
    def is_kinked(self) -> bool:
        """Whether it is linear on both sides of 0."""
        return self.function in (function_of("abs"), RAMP_FUNCTION)

    def error(self, columns: Floats) -> float:
        """The function's value less y. It is NaN or infinite at a pole."""
        low, high = self.function.clip(*self.ends)
        x = min(max(self.x.of(columns.item(self.x.column)), low), high)
        return self.function.value(x) - self.y.of(columns.item(self.y.column))


@dataclass(frozen=True, eq=False)
class Terms:
    products: list[Product]
    """Each comes before the products that are its factors."""
    curves: list[Curve]
    integers: dict[int, Quantity]
    """The integer variables, by their columns."""

    def cover(self, lower: Floats, upper: Floats) -> dict[Product, int]:
        """For each product the factor to split, which is that in more terms, so that few are.

        A product is left out if a factor lacks a bound, or is binary, which makes it exact.
        """
        values = {j: x.unit * (upper[j] - lower[j]) + 1 for j, x in self.integers.items()}
        usable = np.isfinite(upper - lower) & (lower < upper)
        usable[[j for j, count in values.items() if count <= 2]] = False
        split = [product for product in self.products if usable[list(product.factors)].all()]
        uses = Counter(j for product in split for j in product.factors)
        uses.update({curve.x.column for curve in self.curves})
        ranks = {j: (count, -values.get(j, np.inf), -j) for j, count in uses.items()}
        return {product: max(product.factors, key=ranks.__getitem__) for product in split}


def own_rows(relaxed: Relaxed) -> list[int]:
    """The numbers of the constraints that are no cuts, and do not describe a function."""
    problem = relaxed.domain.problem
    functions = {d.variable for d in problem.definitions if d.is_function}
    cuts = relaxed.added_rows(OBJECTIVE_ROW, *(separator.name for separator in separators()))
    rows = enumerate(problem.constraints)
    return [i for i, row in rows if row.defines not in functions and i not in cuts]


def _nodes(relaxed: Relaxed) -> list[Node]:
    """The products and powers that build the monomials of the objective and the `own_rows`."""
    framed = relaxed.lifting.assembly.problem
    rows = tuple(framed.constraints[i] for i in own_rows(relaxed))
    return tree_patterns(replace(framed, constraints=rows).support(), HIGHEST_POWER)


def with_term_columns(relaxed: Relaxed) -> Relaxed:
    """The relaxation with a column for each factor, and for both ends of each function."""
    problem, assembly = relaxed.domain.problem, relaxed.lifting.assembly
    ends = [v for d in problem.definitions if d.is_function for v in (d.operand, d.variable)]
    needed: list[Monomial] = [(v,) for v in ends if relaxed.frame.radius[v]]
    needed += [monomial for node in _nodes(relaxed) for monomial in (node.result, *node.generators)]
    more = missing_patterns(assembly.problem, problem, assembly.index)
    more += [Singleton((monomial,)) for monomial in needed if monomial not in assembly.index]
    return relaxed.extended(more)


def variable_of(relaxed: Relaxed, variable: int) -> Quantity:
    """One of the problem's variables. It is a constant if it has no column."""
    frame, lifting = relaxed.frame, relaxed.lifting
    column = lifting.assembly.index.get((variable,), 0)
    unit = frame.radius.item(variable) * lifting.column_scale.item(column) if column else 0.0
    return Quantity(column, unit, frame.centre.item(variable))


def _shifts(relaxed: Relaxed) -> Iterator[tuple[int, Quantity]]:
    """The column of each variable that stands for a x + b with a bounded x, in the column of x."""
    problem = relaxed.domain.problem
    for d in filter(is_shift, problem.definitions):
        ((variable,),), affine = filter(None, d.arguments[0]), d.arguments[0]
        u, x = variable_of(relaxed, d.variable), variable_of(relaxed, variable)
        a, b = nearest(affine[variable,]), nearest(affine.get(ONE, 0))
        reach = max(-problem.lower.item(variable), problem.upper.item(variable), abs(x.offset))
        size = abs(a) * reach + abs(b) + abs(u.offset)
        if u.column and x.column and not d.merged and size < WIDE * u.unit:
            unit, offset = a * x.unit / u.unit, u.inverse(a * x.offset + b)
            yield u.column, Quantity(x.column, unit, offset, 4 * ALLOWANCE * size / u.unit)


def _unshifted(argument: Quantity, shifts: dict[int, Quantity]) -> Quantity:
    """So sin(3 x) and (x - 1)^2 share the pieces of x."""
    if (inner := shifts.get(argument.column)) is None:
        return argument
    offset = argument.of(inner.offset)
    doubt = argument.unit * inner.doubt + ALLOWANCE * abs(offset)
    return Quantity(inner.column, argument.unit * inner.unit, offset, doubt)


def terms_of(relaxed: Relaxed) -> Terms:
    """The functions, products and powers of a relaxation `with_term_columns`."""
    problem, assembly = relaxed.domain.problem, relaxed.lifting.assembly
    index, scale = assembly.index, relaxed.lifting.column_scale.tolist()
    products, curves, shifts = [], [], dict(_shifts(relaxed))
    for node in _nodes(relaxed):
        ends = node.result, *node.generators
        if any(monomial not in index for monomial in ends):  # for lack of bounds
            continue
        result, a, *others = map(index.__getitem__, ends)
        if isinstance(node, Power):
            y, x = Quantity(result, scale[result]), _unshifted(Quantity(a, scale[a]), shifts)
            curves.append(Curve(y, x, function_of("power", node.degree)))
        else:
            (b,) = others
            products.append(Product(result, (a, b), scale[a] * scale[b] / scale[result]))
    for d in problem.definitions:
        if d.is_function and (x := variable_of(relaxed, d.operand)).column:
            y, function = variable_of(relaxed, d.variable), function_of(d.operation, d.parameter)
            if y.column or not relaxed.frame.radius[d.variable]:
                box = problem.lower.item(d.operand), problem.upper.item(d.operand)
                curves.append(Curve(y, _unshifted(x, shifts), function, box))
    products.sort(key=lambda product: -len(assembly.monomials[product.result]))
    integers = (variable_of(relaxed, v) for v in np.flatnonzero(problem.integer).tolist())
    return Terms(products, curves, {x.column: x for x in integers if x.column})
