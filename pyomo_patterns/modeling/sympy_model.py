"""A Pyomo model from SymPy expressions."""

import math
import numbers
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import NPV_DivisionExpression
from pyomo.core.expr.sympy_tools import PyomoSympyBimap, sympy2pyomo_expression

from pyomo_patterns.algebra.rounding import round_down, round_up
from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling.relaxed.labels import free_name


def from_sympy(
    objective: Any,
    bounds: Mapping[Any, tuple[Any, Any]],
    constraints: Any = (),
    sense: Any = pyo.minimize,
) -> pyo.ConcreteModel:
    """A ConcreteModel with a variable for each symbol in `bounds`, under the symbol's name.

    `constraints` are SymPy relations such as ``x * y <= 1`` or ``Eq(x**2, y)``. A symbol with
    ``integer=True`` becomes an integer variable, and a bound may be None. The components are
    ``model.objective`` and ``model.constraints``. Rational coefficients stay exact.
    """
    import sympy  # slow to import

    if not isinstance(bounds, Mapping):
        raise PatternsError(f"bounds must be a dictionary such as {{x: (0, 1)}}, not {bounds!r}.")
    model, names, stand_ins = pyo.ConcreteModel(), PyomoSympyBimap(), {}
    for symbol, ends in bounds.items():
        if not isinstance(symbol, sympy.Symbol):
            raise PatternsError(f"The keys of bounds must be SymPy symbols, not {symbol!r}.")
        domain = pyo.Integers if symbol.is_integer else pyo.Reals
        variable = pyo.Var(domain=domain, bounds=_outward(symbol, ends))
        model.add_component(free_name(model, symbol.name), variable)
        stand_ins[symbol] = names.getSympySymbol(variable)

    def convert(given: Any) -> Any:
        try:
            expression = sympy.sympify(given, strict=True)
        except sympy.SympifyError:
            raise PatternsError(f"{given!r} is not a SymPy expression.") from None
        expression = expression.as_expr() if isinstance(expression, sympy.Poly) else expression
        if not isinstance(expression, sympy.Expr):
            raise PatternsError(f"{given!r} is not a numeric SymPy expression.")
        if missing := sorted(map(str, expression.free_symbols - stand_ins.keys())):
            raise PatternsError(f"These symbols have no entry in bounds: {', '.join(missing)}.")
        fractions = {
            number: names.getSympySymbol(NPV_DivisionExpression((number.p, number.q)))
            for number in expression.atoms(sympy.Rational)
            if round_down(Fraction(number.p, number.q)) != Fraction(number.p, number.q)
        }
        try:
            return sympy2pyomo_expression(expression.xreplace(stand_ins | fractions), names)
        except Exception as error:  # Pyomo reports an unknown function as a DeveloperError
            raise PatternsError(f"{expression} has no counterpart in Pyomo.") from error

    goal = pyo.Objective(expr=convert(objective), sense=_sense(sense))
    model.add_component(free_name(model, "objective"), goal)
    listed = pyo.ConstraintList()
    model.add_component(free_name(model, "constraints"), listed)
    for relation in constraints if isinstance(constraints, Iterable) else [constraints]:
        if relation is None or relation is sympy.true:  # SymPy decides some relations at once
            continue
        if relation is sympy.false:
            listed.add(pyo.Constraint.Infeasible)
        elif isinstance(relation, sympy.Eq):
            listed.add((convert(relation.lhs - relation.rhs), 0))
        elif isinstance(relation, sympy.Le | sympy.Ge):
            listed.add((0, convert(relation.gts - relation.lts), None))
        else:
            raise PatternsError(
                f"The constraint {relation} is none of a <= b, a >= b and Eq(a, b)."
            )
    return model


def _sense(sense: Any) -> Any:
    if sense in (pyo.minimize, "min", "minimize"):
        return pyo.minimize
    if sense in (pyo.maximize, "max", "maximize"):
        return pyo.maximize
    raise PatternsError(f"sense must be pyo.minimize or pyo.maximize, not {sense!r}.")


def _outward(symbol: Any, ends: Any) -> tuple[float | None, float | None]:
    try:
        lower, upper = (ends.start, ends.end) if getattr(ends, "is_Interval", False) else ends
        return (
            None if lower is None else round_down(_enclosure(lower)[0]),
            None if upper is None else round_up(_enclosure(upper)[1]),
        )
    except (TypeError, ValueError):
        raise PatternsError(
            f"The bounds of {symbol} must be a pair of numbers, not {ends!r}."
        ) from None


def _enclosure(end: Any) -> tuple[Fraction | float, Fraction | float]:
    """Numbers on either side of `end`, which may be irrational."""
    if isinstance(end, numbers.Rational):
        exact = Fraction(int(end.numerator), int(end.denominator))
        return exact, exact
    nearest = float(end)
    if math.isnan(nearest):
        raise ValueError
    if math.isinf(nearest) or nearest == end:
        return nearest, nearest
    return math.nextafter(nearest, -math.inf), math.nextafter(nearest, math.inf)
