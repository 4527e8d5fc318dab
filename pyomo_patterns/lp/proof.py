"""The bound that multipliers on a node's rows prove.

Floating point nearly always suffices. Where a column is unbounded, or nearly so, the slightest
residual of the wrong sign loses everything. Unless slightly smaller multipliers cure that, a few
are moved in rational arithmetic until it is 0.
"""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.elimination import Sparse
from pyomo_patterns.algebra.repair import repair
from pyomo_patterns.algebra.rounding import EPSILON, Floats, Indices, round_down
from pyomo_patterns.algebra.tolerances import WIDE
from pyomo_patterns.lp.program import Answer, NodeProgram

_NOISE = 1e-13
"""A scaled multiplier below this share of the largest is taken as 0 before a repair."""

_SHRINKING = 1 - 2.0**-36
"""Multipliers times this leave a little of each cost, which keeps a column at its cheaper end."""

_FILLING = 100
"""An entry of a repair counts once more for each so many wide columns."""

_MOST_FILL = 3
"""It counts at most so many times, since large models are sparse."""

_REPAIR = "exact repair"

_IN_VAIN = 5
"""With so many calls for each success, repairs count as in vain."""

_SHARE_IN_VAIN = 0.1
"""Of all effort, for repairs that are in vain."""


class Proof(NamedTuple):
    bound: float
    """On the program's cost; inf if there is no feasible point."""
    slopes: Floats | None = None
    """Moving a column by d from its cheaper end adds at least d times the absolute value of this
    to the bound. Positive means that the lower end is the cheaper."""
    weights: Floats | None = None
    repaired: Sparse | None = None
    """Exact multipliers that replace some of `weights`."""


NO_PROOF = Proof(-math.inf)


def prove(
    program: NodeProgram, answer: Answer, wanted: float, ranges: tuple[Floats, Floats] | None = None
) -> Proof:
    """What `answer` proves on the loaded box, or for the columns' `ranges` within it.

    Exact arithmetic is tried only if floating point stays below `wanted`.
    """
    if answer.weights is None:
        return NO_PROOF
    box = ranges or (program.low, program.high)
    is_ray = answer.status == "infeasible"
    proof = _in_floats(program, answer.weights, is_ray, box)
    if not (is_ray or proof.bound >= wanted):
        shrunk = _in_floats(program, answer.weights * _SHRINKING, is_ray, box)
        proof = shrunk if shrunk.bound > proof.bound else proof
    if not (proof.bound > 0 if is_ray else proof.bound >= wanted):
        exact = _repaired(program, answer.weights, is_ray, box)
        proof = exact if exact.bound > proof.bound else proof
    if is_ray:
        return proof._replace(bound=math.inf, slopes=None) if proof.bound > 0 else NO_PROOF
    return proof


def _in_floats(
    program: NodeProgram, weights: Floats, is_ray: bool, box: tuple[Floats, Floats]
) -> Proof:
    bound, slopes = program.table.dual_bound(weights, *box, is_ray)
    return Proof(bound, slopes, weights)


def _repaired(
    program: NodeProgram, weights: Floats, is_ray: bool, box: tuple[Floats, Floats]
) -> Proof:
    low, high = box
    wide = np.maximum(-low, high) > WIDE * np.maximum(program.column_scale / WIDE**0.5, 1.0)
    if not (wide.any() and np.isfinite(weights).all()):
        return NO_PROOF
    ledger = program.ledger
    account = ledger.accounts[_REPAIR]
    in_vain = account.calls > _IN_VAIN * (1 + account.successes)
    if ledger.deadline.passed or (in_vain and not ledger.affords(_REPAIR, _SHARE_IN_VAIN)):
        return NO_PROOF
    mark = ledger.open()
    unit = program.row_scale * program.cost_scale
    scaled = weights / unit
    scaled[np.abs(scaled) < _NOISE * np.abs(scaled).max(initial=0.0)] = 0.0
    entries, cost = _exact_columns(program, np.flatnonzero(wide), scaled != 0, is_ray)
    fill = min(1 + len(entries) / _FILLING, _MOST_FILL)
    ledger.effort += prices.REPAIR_ENTRY.spent(fill * (10 + sum(map(len, entries.values()))))
    ends = low / program.column_scale, high / program.column_scale
    changed, share = repair(entries, cost, *ends, program.equalities, scaled)
    ledger.close(_REPAIR, mark, share is not None)
    if share is None:
        return NO_PROOF

    weights = scaled * unit
    exact = {row: weight * Fraction(unit[row]) for row, weight in changed.items()}
    weights[list(exact)] = [round_down(weight) for weight in exact.values()]
    narrow = np.where(wide, 0.0, low), np.where(wide, 0.0, high)
    rest, slopes = program.table.dual_bound(weights, *narrow, is_ray, 2 * EPSILON)
    if rest == -math.inf:
        return NO_PROOF
    slopes[wide] = 0.0
    bound = round_down(Fraction(rest) + share * Fraction(program.cost_scale))
    return Proof(bound, slopes, weights, exact)


def _exact_columns(
    program: NodeProgram, columns: Indices, used: Indices, is_ray: bool
) -> tuple[dict[int, Sparse], Sparse]:
    """The scaled entries and cost of `columns`, in the constraints and the `used` rows."""
    atoms, recipes, scale = program.atoms, program.recipes, program.column_scale
    row_scale = program.row_scale
    held = np.flatnonzero(np.isin(atoms.matrix.indices, columns) & (atoms.matrix.data != 0))
    terms = defaultdict(list)
    owners = np.searchsorted(atoms.matrix.indptr, held, side="right") - 1
    for atom, term in zip(owners.tolist(), held.tolist(), strict=True):
        terms[atom].append(term)

    usable = (used | (np.arange(len(used)) < program.constraints)) & (
        np.diff(program.rows.indptr) > 0
    )
    rows = np.repeat(np.arange(len(used)), np.diff(recipes.indptr))
    entries: dict[int, Sparse] = {column: {} for column in columns.tolist()}
    for place in np.flatnonzero(usable[rows] & np.isin(recipes.indices, owners)).tolist():
        row = rows.item(place)
        weight = recipes.data.item(place) * row_scale.item(row)
        for term in terms[recipes.indices.item(place)]:
            column = atoms.matrix.indices.item(term)
            entry = Fraction(weight * scale.item(column)) * atoms.exact_term(term)
            entries[column][row] = entries[column][row] + entry if row in entries[column] else entry

    cost = dict.fromkeys(entries, Fraction(0))
    if program.cost is program.objective and not is_ray:
        for term in terms[atoms.objective]:
            cost[atoms.matrix.indices.item(term)] -= atoms.exact_term(term)
    elif not is_ray:
        cost = {column: Fraction(program.cost.values[column]) for column in entries}
    return entries, {j: c * Fraction(scale[j] / program.cost_scale) for j, c in cost.items()}
