"""The root's box and cuts, and the relaxations that hold them as rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_patterns.algebra.frame import Frame
from pyomo_patterns.algebra.monomials import ONE
from pyomo_patterns.algebra.polynomials import Polynomial, add_term, negate, with_binaries_reduced
from pyomo_patterns.algebra.problem import Constraint, Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.algebra.tolerances import MARGIN
from pyomo_patterns.backends.program import Solution
from pyomo_patterns.core.nodes import NodeResult
from pyomo_patterns.limits import Limits
from pyomo_patterns.lp.cuts.patterns import PatternCuts
from pyomo_patterns.lp.root import RootLoop
from pyomo_patterns.patterns.assembly import Assembly
from pyomo_patterns.patterns.basic import basic_family
from pyomo_patterns.reductions.derivation.domain import Domain, not_too_narrow
from pyomo_patterns.reductions.derivation.missing import having_bounds
from pyomo_patterns.reductions.presolve.big_m import BigMTightening
from pyomo_patterns.reductions.presolve.rewriting import as_rows
from pyomo_patterns.reformulation.centring import narrow_variables
from pyomo_patterns.reformulation.enclosures import enclosed
from pyomo_patterns.relaxation.lifting import lift
from pyomo_patterns.relaxation.linear.skeleton import missing_patterns
from pyomo_patterns.relaxation.proof import prove
from pyomo_patterns.relaxation.relaxed import OBJECTIVE_ROW, Relaxed

_MOST_TERMS = 3_000
"""A problem with more terms goes without the moments of the basic family."""


@dataclass(frozen=True, eq=False)
class RootRows:
    """What the root's loop has found to hold at all feasible points."""

    problem: Problem
    """The graph with the rows of its definitions, on the root's box. The variables that only the
    LP has come last."""
    cuts: tuple[Constraint, ...]
    """The LP's other rows, each named after its reason."""
    bound: float
    """The best value that the LP has had."""
    point: Floats
    relies_on_integers: bool


def rows_of_loop(
    graph: Problem, loop: RootLoop, result: NodeResult, bound: float, has_lp: bool
) -> RootRows:
    """`result` is that of the loop's latest LP, and `bound` the best that it has proven.

    Unless it `has_lp`, the time ran out before one was laid out, and there are no cuts.
    """
    given = as_rows(graph, loop.limits)
    root = loop.root
    own, found = (loop.lp.program.atoms.problem, loop.lp.cuts()) if has_lp else (loop.problem, [])
    extra = slice(given.size, None)
    wide = replace(
        given,
        names=(*given.names, *own.names[extra]),
        lower=np.append(given.lower, own.lower[extra]),
        upper=np.append(given.upper, own.upper[extra]),
        integer=np.append(given.integer, own.integer[extra]),
    )
    lower, upper, used = wide.lower.copy(), wide.upper.copy(), sorted(loop.problem.used_variables())
    lower[used], upper[used] = root.lower[used], root.upper[used]
    problem = not_too_narrow(replace(wide, lower=lower, upper=upper), wide)
    problem = _with_constant_functions(problem, lower, upper)

    # A pattern's row without a multiplier says little that the skeleton does not.
    found = [cut for cut in found if cut.is_active or cut.reason is not PatternCuts]
    cuts = [Constraint(cut.body, name=cut.reason.name) for cut in found]
    loop.rewrite(BigMTightening)
    # The LP's objective may be the model's without its objective variable, or a sum of squares.
    excess = dict(with_binaries_reduced(given.objective, own.binaries))
    for monomial, coefficient in with_binaries_reduced(own.objective, own.binaries).items():
        add_term(excess, monomial, -coefficient)
    link = [Constraint(excess, name="objective")] if any(excess) else []
    changed = [*_new_rows(given, (*own.constraints, *loop.problem.constraints, *link))]

    moved = (lower != wide.lower) | (upper != wide.upper)
    relies = loop.has_relied_on_integers or loop.fbbt.rounded(result.bound) > result.bound
    relies = relies or bool((moved[: len(root.lower)] & loop.fbbt.integer).any())
    point = np.zeros(problem.size)
    point[: len(root.lower)] = root.middle if result.point is None else result.point
    return RootRows(problem, (*changed, *cuts), bound, point.clip(lower, upper), relies)


def _with_constant_functions(problem: Problem, lower: Floats, upper: Floats) -> Problem:
    """The problem with two bounding rows in place of each function of fixed variables.

    `lower` and `upper` are not widened. The moments of a constant would be tied by many rows that
    meet in nearly one point, which a presolve can miss.
    """
    is_fixed, constants = lower == upper, set()
    for d in problem.definitions:
        y = d.variable
        is_fixed[y] = is_fixed[list(d.inputs)].all()
        is_narrow = upper.item(y) - lower.item(y) < MARGIN * max(1.0, abs(lower.item(y)))
        if d.is_function and is_fixed[y] and is_narrow:
            constants.add(y)
    if not constants:
        return problem
    rows = [row for row in problem.constraints if row.defines not in constants]
    for y in sorted(constants):
        for sign, end in ((1, lower.item(y)), (-1, upper.item(y))):
            body: Polynomial = {(y,): sign}
            add_term(body, ONE, -sign * end)
            rows.append(Constraint(body, name=problem.names[y], defines=y))
    definitions = tuple(d for d in problem.definitions if d.variable not in constants)
    return replace(problem, constraints=tuple(rows), definitions=definitions)


def _new_rows(given: Problem, rows: tuple[Constraint, ...]) -> Iterator[Constraint]:
    """Those of `rows` that the given problem lacks, each once."""
    binaries = given.binaries

    def key(row: Constraint) -> tuple[bool, frozenset[object]]:
        return row.equality, frozenset(with_binaries_reduced(row.body, binaries).items())

    equations = [row.body for row in given.constraints if row.equality]
    sides = (Constraint(side) for body in equations for side in (body, negate(body)))
    known = {*map(key, given.constraints), *map(key, sides)}
    for row in rows:
        if (own := key(row)) not in known:
            known.add(own)
            yield replace(row, defines=None, name=f"presolved {row.name}".strip())


def objective_row(problem: Problem, bound: float) -> list[Constraint]:
    """The row that keeps the objective at or above a proven bound, if that says anything."""
    if not (math.isfinite(bound) and any(problem.objective)):
        return []
    body = dict(problem.objective)
    add_term(body, ONE, -bound)
    return [Constraint(body, name=OBJECTIVE_ROW)]


def linear_relaxation(graph: Problem, rows: RootRows, bound: float, limits: Limits) -> Relaxed:
    """The root's LP as a relaxation of `graph` with the proven `bound`. Nothing is solved."""
    problem = enclosed(rows.problem, polynomials="none")
    first_cut = len(problem.constraints)
    added = *rows.cuts, *objective_row(problem, bound)
    problem = replace(problem, constraints=(*problem.constraints, *added))
    bounded = having_bounds(problem, problem.nonlinear_variables())
    frame = Frame.fit(problem, bounded, narrow_variables(problem, bounded))
    framed = frame.apply(problem)
    plain = replace(framed, constraints=framed.constraints[:first_cut])
    family = basic_family(plain, limits) if len(plain.support()) <= _MOST_TERMS else None
    patterns = [*(family.patterns if family else ())]
    patterns += missing_patterns(
        framed, problem, [*framed.support(), *(family.exponents if family else ())]
    )
    lifting = lift(Assembly(framed, list(dict.fromkeys(patterns))))
    return Relaxed(
        Domain(graph, problem),
        frame,
        lifting,
        prove(lifting, Solution("failed")),
        "optimal",
        lifting.moments(frame.to_local(rows.point)),
        has_skeleton=bool(lifting.program.cost.any()),
        floor=bound,
        first_cut=first_cut,
    )


def with_root_rows(relaxed: Relaxed, rows: RootRows, bound: float) -> Relaxed:
    """A conic relaxation with the proven `bound`, and the cuts for which it has the moments."""
    problem = relaxed.domain.problem
    if relaxed.proof is None or problem.is_empty:
        return relaxed
    support = problem.support()
    known = {*support, *((v,) for monomial in support for v in monomial)}
    cuts = [cut for cut in rows.cuts if known.issuperset(m for m in cut.body if m)]
    if bound > relaxed.bound:
        cuts += objective_row(problem, bound)
    return replace(relaxed.extended(rows=cuts), floor=bound, first_cut=len(problem.constraints))
