"""The rows of the linear program: all of a family's, or a lean choice with the same bound.

The lean LP has the model's constraints, the skeleton and the aggregated row. The patterns' own
rows join them only if they are few: they all meet at the optimum, which stalls the simplex
method, and their multipliers can be huge.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.backends.highs import LinearProgram, LinearRows
from pyomo_patterns.backends.highs_threads import leaving_threads_open
from pyomo_patterns.relaxation.cuts import (
    TINY_COEFFICIENT,
    Cuts,
    Rows,
    cut_rows,
    dual_cuts,
    linear_rows,
    polyhedral_rows,
)
from pyomo_patterns.relaxation.linear.aggregation import aggregated_row
from pyomo_patterns.relaxation.linear.scaling import in_units
from pyomo_patterns.relaxation.linear.skeleton import skeleton_rows
from pyomo_patterns.relaxation.relaxed import OBJECTIVE_ROW, Relaxed
from pyomo_patterns.relaxation.static_cuts import COARSE, FINE, static_cuts

_CANCELLATION = 30
"""With terms this many times the bound, dropping tiny entries would show in the LP's value."""

_FINE_COEFFICIENT = 1e-11
"""Entries down to this size then stay, and their rows are scaled up."""

_SPARE_ENTRIES = 2_500
"""The patterns' own rows may have this many entries."""

_SPARE_SHARE = 0.1
"""They may also have this share of the skeleton's entries."""

_ACTIVE = 1e-6
"""A scaled multiplier below this is an interior-point method's remainder."""

_SPREADS = (1e12, 1e9, 1e6)
"""Between the aggregated row's largest and smallest entry. The next is tried if HiGHS fails."""

_TILTED_ROWS = 3_000
"""Beside a larger skeleton the aggregated row is tilted, unless the bound is the optimum."""

_SUSPECT = 1e3
"""With terms this many times the bound, a solver's tolerances could show in the LP's value."""

_TRIAL_ENTRIES = 30_000
"""A suspect LP with up to this many entries is solved on trial."""

_TRIAL_ITERATIONS = 5_000
"""The most iterations of that trial."""

_NEAR_TOLERANCE = 1e-5
"""An entry below this, as x / (b + 1e-6) gives, is close to the tolerances of solvers."""

_ROOM = 1e-8
"""For a row whose largest entry is about 1. It is below the tolerances of solvers."""

_EXACT_STEP = 2.0**-30
"""A side that is a multiple of this has not been rounded."""

_CARRIED = 1e-4
"""An LP within this share of the bound carries it. So does one within this much, below 1."""


@dataclass(frozen=True, eq=False)
class Linearization:
    """Rows in the columns of a lifting."""

    polyhedral: Rows
    """The constraints, and rows of polyhedral patterns."""
    cuts: Rows
    skeleton: Rows
    aggregated: Rows
    weaker_value: float | None = None
    """The LP's optimum, if floating point leaves it short of the proven bound."""

    def joined(self) -> Rows:
        return Rows.join([self.polyhedral, self.cuts, self.skeleton, self.aggregated])


def all_rows(relaxed: Relaxed, units: Floats, with_static_cuts: bool) -> Linearization:
    """Every linear row of the family, with static cuts and those from the duals."""
    lifting = relaxed.lifting
    parts = []
    if with_static_cuts:
        steered = relaxed.status in ("optimal", "infeasible") and lifting.program.cost.any()
        parts.append(static_cuts(lifting, COARSE if steered else FINE))
    if relaxed.proof:
        parts.append(dual_cuts(lifting.program, relaxed.proof.multipliers))
    tiny = _FINE_COEFFICIENT if _terms_cancel(relaxed) else TINY_COEFFICIENT
    cuts = cut_rows(lifting, Cuts.join(parts, len(lifting.row_scale)), tiny)
    rows = Linearization(polyhedral_rows(lifting), cuts, cuts.none(), cuts.none())
    return _first_to_carry(relaxed, units, [(rows, relaxed.bound)])


def _terms_cancel(relaxed: Relaxed) -> bool:
    """Whether the objective's terms, or those that the duals add, are far above the bound."""
    if relaxed.proof is None:
        return False
    largest = float(np.abs(relaxed.proof.multipliers.weights()[0]).max(initial=1.0))
    return largest * relaxed.lifting.cost_scale > _CANCELLATION * max(1.0, abs(relaxed.bound))


def lean_rows(relaxed: Relaxed, units: Floats) -> Linearization:
    """A lean LP for a solved relaxation whose lifting has the skeleton's moments.

    It is meant for a file whose variables are the scaled columns times `units`.
    """
    candidates = _candidates(relaxed)
    if relaxed.first_cut is not None and relaxed.domain.problem.integer.any():
        candidates = ((_with_room(rows), value) for rows, value in candidates)
    return _first_to_carry(relaxed, units, candidates)


def _with_room(rows: Linearization) -> Linearization:
    """The rows with room in each that is rounded anyway, if some entry is as small as a tolerance.

    Once the integers are fixed, many rows then meet in nearly one point, which a presolve can miss.
    """
    if np.abs(rows.skeleton.matrix.data).min(initial=1.0) > _NEAR_TOLERANCE:
        return rows
    polyhedral, skeleton = (
        part.loosened(_ROOM * (part.lower % _EXACT_STEP != 0))
        for part in (rows.polyhedral, rows.skeleton)
    )
    return replace(rows, polyhedral=polyhedral, skeleton=skeleton)


def _first_to_carry(
    relaxed: Relaxed, units: Floats, candidates: Iterable[tuple[Linearization, float]]
) -> Linearization:
    """The first LP that has the bound, or else the best. Each comes with its expected value."""
    bound, size = relaxed.bound, max(1.0, abs(relaxed.bound))
    suspect = relaxed.lifting.cost_scale > _SUSPECT * size or relaxed.first_cut is not None
    tried = []
    for rows, value in candidates:
        if not math.isfinite(bound):
            return rows
        if suspect:
            found = _trial_value(relaxed, rows.joined(), units, value)
            if found is None and len(rows.cuts) and len(rows.skeleton):
                continue  # the next is without the patterns' own rows, which stall the solver
            value = value if found is None else found
        if value >= bound - _CARRIED * size:
            return rows
        tried.append((value, rows))
    value, rows = max(tried[::-1], key=lambda pair: pair[0])
    return replace(rows, weaker_value=value)


def _candidates(relaxed: Relaxed) -> Iterator[tuple[Linearization, float]]:
    """Ever plainer LPs, each with the value that it has in exact arithmetic, at least."""
    lifting = relaxed.lifting
    numbers = np.sort(lifting.assembly.constraint_rows)
    constraints = linear_rows(lifting, numbers)
    skeleton, none = skeleton_rows(relaxed), constraints.none()
    own = _own_rows(relaxed, _SPARE_ENTRIES + _SPARE_SHARE * skeleton.matrix.nnz)
    tilted = len(skeleton) > _TILTED_ROWS and not relaxed.gap_closed

    def beside(rows: Rows, aggregated: Rows, own: tuple[Rows, Rows] | None) -> Linearization:
        linear, cuts = (Rows.join([rows, own[0]]), own[1]) if own else (rows, none)
        return Linearization(linear, cuts, skeleton, aggregated)

    if relaxed.added_rows(OBJECTIVE_ROW):
        whole = beside(constraints, aggregated_row(relaxed, _SPREADS[0])[0], own)
        yield without_objective_row(relaxed, whole), -math.inf
    for spread in _SPREADS:
        aggregated, value = aggregated_row(relaxed, spread, tilted)
        if own and spread == _SPREADS[0]:
            yield beside(constraints, aggregated, own), value
        yield beside(constraints, aggregated, None), value
        fine = linear_rows(lifting, numbers, _FINE_COEFFICIENT)
        if fine.matrix.nnz > constraints.matrix.nnz:
            yield beside(fine, aggregated, None), value
    # A weak LP is better than one that a solver takes for infeasible.
    yield Linearization(none, none, skeleton, none), -math.inf
    yield Linearization(none, none, none, none), -math.inf


def without_objective_row(relaxed: Relaxed, rows: Linearization) -> Linearization:
    """That row makes all solutions below the proven bound tie, which slows a MILP solver down."""
    is_bound = np.isin(rows.polyhedral.member, list(relaxed.added_rows(OBJECTIVE_ROW)))
    return replace(rows, polyhedral=rows.polyhedral[np.flatnonzero(~is_bound)])


def _own_rows(relaxed: Relaxed, most_entries: float) -> tuple[Rows, Rows] | None:
    """The patterns' linear rows, or else the active ones, and the cuts from the duals."""
    assert relaxed.proof is not None
    lifting, multipliers = relaxed.lifting, relaxed.proof.multipliers
    lengths = np.diff(lifting.program.matrix.indptr)[: lifting.program.cones.linear]
    of_patterns = np.ones(len(lengths), bool)
    of_patterns[lifting.assembly.constraint_rows] = False
    active = of_patterns & (np.abs(multipliers.linear) > _ACTIVE)
    is_idle = relaxed.first_cut is not None and not multipliers.weights()[0].any()
    if is_idle and max(map(len, lifting.assembly.index)) <= 2:  # the skeleton has them all
        return None
    if lengths[active].sum() > most_entries:
        return None
    cuts = cut_rows(lifting, dual_cuts(lifting.program, multipliers))
    for chosen in (of_patterns, active):
        if lengths[chosen].sum() + cuts.matrix.nnz <= most_entries:
            return linear_rows(lifting, np.flatnonzero(chosen)), cuts
    return None


def _trial_value(relaxed: Relaxed, rows: Rows, units: Floats, expected: float) -> float | None:
    """The LP's optimum by HiGHS: -inf if it fails, None if it stalls, and `expected` if large."""
    if rows.matrix.nnz > _TRIAL_ENTRIES:
        return expected
    lifting = relaxed.lifting
    program, rows = lifting.program, in_units(rows, units)
    cost = program.cost * lifting.cost_scale / units
    solver = LinearProgram(presolve="choose", simplex_iteration_limit=_TRIAL_ITERATIONS)
    sides = LinearRows(rows.matrix, rows.lower, rows.upper)
    solver.load(cost, program.lower * units, program.upper * units, sides)
    with leaving_threads_open():
        solution = solver.solve()
    if solution.status == "inaccurate":
        return None
    if solution.status != "solved" or solution.primal is None:
        return -math.inf
    return float(lifting.objective.constant) + math.fsum(cost * solution.primal)
