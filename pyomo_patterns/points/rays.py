"""The search for a ray or a curve that shows a model to be unbounded.

The first candidates are rays: the direction of a linear program, and those of points far out.
A candidate that fails a row is extended by a move of one more variable of that row, which is
how ``min x`` with ``x y >= 1`` gets x = -t, y = -1/t. Only `CurveChecker` is trusted.
"""

import heapq
import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import count

import numpy as np
from scipy import sparse

from pyomo_patterns import prices
from pyomo_patterns.algebra import elimination
from pyomo_patterns.algebra.problem import POLYNOMIAL, Problem
from pyomo_patterns.algebra.rounding import Floats, Mask
from pyomo_patterns.algebra.tolerances import FEASIBILITY
from pyomo_patterns.backends.highs import LinearProgram, LinearRows
from pyomo_patterns.deadline import NEVER, Deadline
from pyomo_patterns.points import series
from pyomo_patterns.points.curves import Curve, CurveChecker, as_typed
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.points.series import CONSTANT, Series, Unknown

_WORK = 6000
"""Products of terms that are spent on extending curves."""

_WORK_A_TERM = 5
"""The further products that each term of the model is allowed."""

_SOLVE_EFFORT = 0.2
"""For the local solve that seeks a far point."""

_FAR = 1e4
"""A far point is sought within this multiple of the feasible point's size."""

_DENOMINATORS = (12, 1000)
"""A far point's direction is rounded to fractions with at most these denominators."""

_MOST_UNKNOWNS = 300
"""A direction with more entries is not corrected, since exact elimination would take long."""

_SOLVING = 1
"""Cheap curves are tried first. This is the price of a move that solves a row."""

_GUESSING = 4
"""The price of any other move for a row."""

_GROPING = 8
"""The price of a move while the objective does not fall yet."""


def is_unbounded(
    graph: Problem, point: Floats, hint: Floats | None = None, deadline: Deadline = NEVER
) -> tuple[bool, float]:
    """Whether the objective is shown to fall without end, and the nominal seconds spent.

    `point` is to be feasible, and `hint` may be any point far out. False proves nothing.
    """
    defined = {d.variable for d in graph.definitions if d.operation == POLYNOMIAL}
    if defined.issuperset(np.flatnonzero(np.isinf(graph.upper - graph.lower)).tolist()):
        return False, 0.0
    search = LocalSearch(graph)
    search.allowed = _SOLVE_EFFORT
    search.consider(point)
    if search.best.x is None:
        return False, search.effort
    with np.errstate(all="ignore"):
        checker = CurveChecker(search.judge, search.best.x)
        rays = _rays(search, checker, hint, deadline)
        allowed = _WORK + _WORK_A_TERM * search.judge.terms.work
        found = _extends(checker, rays, allowed, deadline)
    return found, search.effort + prices.SERIES_PRODUCT.spent(checker.work)


def _extends(
    checker: CurveChecker, rays: Iterator[Curve], allowed: int, deadline: Deadline
) -> bool:
    """Try the rays, and then their extensions, cheapest first."""
    numbers, allowed = count(), allowed + checker.work
    waiting = [(0, next(numbers), rays), (0, next(numbers), iter([Curve()]))]
    while waiting and not deadline.passed:
        price, _, curves = waiting[0]
        if price and checker.work > allowed:
            break
        if (curve := next(curves, None)) is None:
            heapq.heappop(waiting)
            continue
        checker.work += 1
        with suppress(Unknown):
            row, values = checker.failure(curve)
            if row is None:
                return True
            taken = checker.behind(set(curve.moves).union(*map(checker.held, curve.solved)))
            free = checker.behind(checker.held(row)) - taken
            own = sorted(v for v in free if not checker.definitions.defined[v])
            more = _GUESSING if row or not curve.moves else _GROPING
            heapq.heappush(waiting, (price + more, next(numbers), _guesses(checker, curve, own)))
            if row:
                solutions = _solutions(checker, curve, own, row, values)
                heapq.heappush(waiting, (price + _SOLVING, next(numbers), solutions))
    return False


def _guesses(checker: CurveChecker, curve: Curve, own: list[int]) -> Iterator[Curve]:
    """The curve with one more variable that runs off, or that goes to or towards a bound or 0."""
    top = max((k for move in curve.moves.values() for k, _ in move), default=0)
    degree = max((len(m) for body in checker.bodies for m in body), default=0) if top > 0 else 0
    for power in dict.fromkeys([1, math.ceil(top * degree) + 1, 0, -1]):
        for v in own:
            lower, upper = checker.problem.lower.item(v), checker.problem.upper.item(v)
            for sign, near, far in ((1, lower, upper), (-1, upper, lower)):
                if power > 0:
                    starts = [checker.resting(v)] * math.isinf(far)
                else:
                    ends = {end for end in (near, 0.0) if lower <= end <= upper}
                    starts = [series.term(as_typed(e)) for e in sorted(ends) if math.isfinite(e)]
                # At an end, a variable stays; at 0, it takes a step of 1.
                for start in starts:
                    step = series.term(sign * bool(power or not start), power)
                    yield Curve({**curve.moves, v: series.total([start, step])}, curve.solved)


def _solutions(
    checker: CurveChecker, curve: Curve, own: list[int], row: int, values: dict[int, Series]
) -> Iterator[Curve]:
    """The curve with the row solved for one more variable, in which it is linear."""
    terms, held = checker.terms(row), checker.held(row)
    hidden = checker.behind(v for v in held if checker.definitions.defined[v])
    for v in own:
        if v in hidden or any(m.count(v) > 1 for m in terms):
            continue
        with suppress(Unknown):
            slopes = {tuple(u for u in m if u != v): c for m, c in terms.items() if v in m}
            factor = series.reciprocal(checker.evaluated(slopes, values))
            rest = checker.evaluated({m: c for m, c in terms.items() if v not in m}, values)
            move = series.negated(series.product(rest, factor))
            yield Curve({**curve.moves, v: move}, curve.solved | {row})


def _rays(
    search: LocalSearch, checker: CurveChecker, hint: Floats | None, deadline: Deadline
) -> Iterator[Curve]:
    point, (lower, upper) = checker.point, search.box
    own = ~search.judge.definitions.defined
    cone = np.where(np.isinf(lower), -1.0, 0.0), np.where(np.isinf(upper), 1.0, 0.0)

    def along(direction: dict[int, Fraction]) -> Curve:
        steps = {v: series.term(d, 1) for v, d in direction.items() if d and own[v]}
        return Curve({v: series.total([checker.resting(v), s]) for v, s in steps.items()})

    def towards(far: Floats | None) -> Iterator[Curve]:
        direction = np.zeros(len(point)) if far is None else search.judge.complete(far) - point
        direction = np.where(own & (direction * (cone[0] + cone[1]) >= 0), direction, 0.0)
        direction = np.nan_to_num(direction * (cone[0] < cone[1]))
        for denominator in _DENOMINATORS if direction.any() else ():
            entries = enumerate((direction / np.abs(direction).max()).tolist())
            yield along({v: Fraction(d).limit_denominator(denominator) for v, d in entries if d})

    if (direction := _linear_direction(search, point, cone, deadline)) is not None:
        with suppress(Unknown):
            yield along(_corrected(checker, direction))
    yield from towards(hint)
    reach = _FAR * max(1.0, np.abs(point[own]).max(initial=0.0))
    box = np.where(own & (cone[0] < 0), -reach, lower), np.where(own & (cone[1] > 0), reach, upper)
    yield from towards(search.relaxed(search.scattered(point, search.box), deadline, box))


def _linear_direction(
    search: LocalSearch, point: Floats, cone: tuple[Floats, Floats], deadline: Deadline
) -> Floats | None:
    """The steepest ray in a set of variables in which the model is linear while the rest stay."""
    smooth = search.smooth
    terms, moving = smooth.terms, _independent(search, cone[0] < cone[1])
    places = terms.jacobian.rows, terms.jacobian.columns
    slopes = np.nan_to_num(terms.slopes(point)) * moving[places[1]]
    sizes = np.zeros(terms.count)
    np.maximum.at(sizes, places[0], np.abs(slopes))
    if not sizes[0]:
        return None
    entries = np.nan_to_num(slopes / sizes[places[0]])
    matrix = sparse.csr_array((entries, places), (terms.count, terms.size))
    sides = np.zeros(terms.count - 1), np.where(smooth.equality[1:], 0.0, np.inf)
    program, cost = LinearProgram(), matrix[[0]].toarray().ravel()
    program.load(cost, cone[0] * moving, cone[1] * moving, LinearRows(matrix[1:], *sides))
    search.effort += prices.SERIES_PRODUCT.spent(100 + len(entries))
    direction = program.solve(deadline).primal
    return direction if direction is not None and cost @ direction < 0 else None


def _independent(search: LocalSearch, candidates: Mask) -> Mask:
    """Some of the candidates, of which no two are in one product. Linear ones come first."""
    hessian = search.smooth.terms.hessian
    among = candidates[hessian.rows] & candidates[hessian.columns]
    chosen = candidates.copy()
    chosen[hessian.rows[among & (hessian.rows == hessian.columns)]] = False
    for a, b in zip(hessian.rows[among].tolist(), hessian.columns[among].tolist(), strict=True):
        chosen[a] &= not chosen[b]
    return chosen


def _corrected(checker: CurveChecker, direction: Floats) -> dict[int, Fraction]:
    """A direction in rational numbers, along which the nearly level rows are exactly level."""
    support = np.flatnonzero(np.abs(direction) > FEASIBILITY**2).tolist()
    rounded = {v: Fraction(as_typed(direction.item(v))) for v in support}
    if len(rounded) > _MOST_UNKNOWNS:
        return rounded
    equations, values = [], dict[int, Series]()
    definitions = checker.definitions.by_variable.items()
    defining = [-1 - v for v, d in definitions if not (d.is_function or d.is_extreme)]
    for row in (*defining, *range(1, len(checker.bodies))):
        slopes = {-1 - row: Fraction(-1)} if -1 - row in rounded else {}
        for monomial, coefficient in checker.terms(row).items():
            for v in rounded.keys() & monomial:
                rest = checker.evaluated(
                    {tuple(u for u in monomial if u != v): coefficient}, values
                )
                slopes[v] = slopes.get(v, 0) + Fraction(rest.get(CONSTANT, (0, 0))[0])
        addends = [slope * rounded[v] for v, slope in slopes.items()]
        if addends and abs(sum(addends, Fraction())) <= FEASIBILITY * sum(abs(a) for a in addends):
            equations.append((slopes, -sum(addends, Fraction())))
    if not any(side for _, side in equations):
        return rounded
    changes = elimination.solve(equations, lambda v, entry, _: abs(entry * rounded[v]))
    return {v: d + changes.get(v, 0) for v, d in rounded.items()}
