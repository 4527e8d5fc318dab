"""Which methods get a tree, and how the trees share the effort. All in nominal seconds."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.reductions.components import Components
from pyomo_patterns.relaxation.auto.nodes import Budget, moment_cost
from pyomo_patterns.search.blocks import BlockNodes
from pyomo_patterns.search.context import (
    BERNSTEIN,
    BLOCKS,
    LINEAR,
    QUICK_CONIC,
    QUICK_SECONDS,
    TAYLOR,
    Context,
    Method,
)
from pyomo_patterns.search.taylor import TaylorNodes
from pyomo_patterns.search.tree import Tree

SHORTEST_TURN = 0.02
"""Of any tree."""

_LONGEST_TRIAL = 0.3
"""A method whose first bound costs more than this waits for the cheaper ones."""

TIGHTENING = 0.15
"""For the first pass of OBBT."""

_FIRST_LP_TRIAL = 0.05
"""For the tree of LPs, before any other starts."""

_MANY_DEFINITIONS = 30
"""With so many in few variables, Taylor models are tried before the LP."""

_DUE_A_BLOCK = 0.003
"""Blocks are searched apart once the search has had this effort for each."""

_DUE_SHARING = 0.03
"""The same where they share variables."""

_LONGEST_BLOCK = 2.0
"""For the first search of an independent block."""

_SMALL_TENSOR = 20_000
"""Bernstein coefficients with which a node is still cheaper than an LP."""

_TRIAL_PER_COEFFICIENT = 1e-5
"""What each of those adds to the trial."""

_MOST_ENUMERATED = 40
"""With more free binaries, enumeration is not even priced."""

_CONIC_SHARE = 0.7
"""One conic node may be estimated to take this share of the time left."""

_LONGEST_CONIC = 60.0
"""The same for a search with much time or no limit."""

_GRACE = 0.5
"""Building the LP cannot be interrupted. It may be expected to overrun the limit by this."""


_WORTH_BASIC = 3.0
"""The moment relaxation replaces the basic family if it costs less than this multiple of it."""

_LP_AFTER = 4.0
"""With many terms of high degree, a first LP takes as long as so many conic solves."""

_ADDING = Budget(seconds=0.3, multiple=2.0, extra_degrees=(0,), rounds=2)
"""For a conic node that adds violated patterns. It is tried where all moments cost much more,
but not on quadratics, for which the LP's own cuts do as well."""

_FAIR_SHARE = 0.35
"""Of all effort, for a tree that trails but has promise, or is the best source of points."""

_TAYLOR_SHARE = 0.75
"""The same for Taylor models in a problem without rows. Their bound rises late, and then fast."""

_LEAST_SHARE = 0.03
"""Of all effort, for any other tree that trails."""

_TURNS = 8
"""The leader's turn lasts the effort so far over this."""

_TURNS_BEHIND = 30
"""The same for another tree."""

_CLEARLY = 0.75
"""A gap counts as smaller than another if it is below this share of it."""

_PATIENCE = 1.0
"""A conic tree starts once the search has run so many times as long as its root would take."""

_PATIENCE_WITH_INTEGERS = 8.0
"""The same where there are integers and few nonlinear terms, since it seldom helps there."""

_MANY_LINES = 500
"""With more variables and rows, that patience grows in step."""


class Trial(NamedTuple):
    """Once the search has had the effort `due`, `method` gets a tree and `effort` for it."""

    method: Method | None
    effort: float = 0.0
    due: float = 0.0


def rounded_seconds(seconds: float) -> float:
    """The time left, so coarsely that the clock's jitter does not show."""
    return 2 ** (round(2 * math.log2(seconds)) / 2) if 0 < seconds < math.inf else seconds


def affordable(effort_left: float) -> float:
    return min(_CONIC_SHARE * effort_left, _LONGEST_CONIC)


def _enumeration(context: Context) -> float:
    """The effort to look at every point, if all free variables are binaries."""
    box, problem = (context.root.lower, context.root.upper), context.problem
    free = box[0] < box[1]
    free[[d.variable for d in problem.definitions]] = False
    if np.count_nonzero(free) > _MOST_ENUMERATED or not (bernstein := context.bernstein):
        return math.inf
    return bernstein.effort(*box) if bernstein.enumerates(*box) else math.inf


def first_trials(context: Context) -> Iterator[tuple[Method, float]]:
    """Bernstein coefficients, where they are so few that nothing is quicker."""
    root, problem = context.root, context.goal.search.problem
    typed = any(c.defines is None for c in problem.constraints)
    if typed and not problem.integer[root.lower < root.upper].all():
        return
    if _enumeration(context) <= (SHORTEST_TURN if typed else _LONGEST_TRIAL):
        yield BERNSTEIN, 4 * _LONGEST_TRIAL
    elif context.bernstein and not typed:
        size = context.bernstein.size(root.lower, root.upper)
        if size <= _SMALL_TENSOR:
            yield BERNSTEIN, SHORTEST_TURN / 2 + _TRIAL_PER_COEFFICIENT * size


def suits_box_alone(context: Context) -> bool:
    """Whether the optimum over the box alone may well be feasible, and is easier to prove."""
    problem, root = context.problem, context.root
    if problem.definitions or context.demand.certificate or np.isinf(root.upper - root.lower).any():
        return False
    rows = problem.constraints
    curved = sum(len(monomial) > 2 for monomial in problem.objective) > len(rows)
    return bool(rows) and curved and not any(row.equality for row in rows)


def trials(context: Context, effort_left: Callable[[], float]) -> Iterator[Trial]:
    """Each method in turn. The later ones are priced only if the search gets that far."""
    problem, fit, root = context.problem, context.goal.search.fit, context.root
    is_boxed = fit and np.isfinite(root.upper - root.lower)[fit.parameters].all()
    if is_boxed and context.demand.admits(TaylorNodes):
        taylor, linear = Trial(TAYLOR, _LONGEST_TRIAL), Trial(LINEAR, _FIRST_LP_TRIAL)
        is_long = len(problem.definitions) >= _MANY_DEFINITIONS
        if not context.goal.search.judge.rows:
            yield from (taylor, linear) if is_long else (linear, taylor)
            yield from _block_trials(context)
            return
        if is_long:
            yield Trial(TAYLOR, SHORTEST_TURN)
    nonlinear = [monomial for monomial in problem.support() if len(monomial) > 1]
    if prices.LP_LAYOUT_TERM * len(nonlinear) > context.ledger.deadline.remaining + _GRACE:
        return
    lines = problem.size + len(problem.constraints)
    is_dense = sum(len(monomial) > 2 for monomial in nonlinear) > lines
    is_dense = is_dense and not problem.integer.all()
    is_milp_like = problem.integer.any() and len(nonlinear) < lines
    patience = (
        _PATIENCE_WITH_INTEGERS * max(1.0, lines / _MANY_LINES) if is_milp_like else _PATIENCE
    )
    if not is_dense:
        yield Trial(LINEAR, _FIRST_LP_TRIAL)
    yield from _block_trials(context)
    if not is_dense:
        if not nonlinear:
            return
        yield Trial(None, due=patience * QUICK_SECONDS)
    if _LONGEST_TRIAL < (enumeration := _enumeration(context)) <= affordable(effort_left()):
        yield Trial(BERNSTEIN, 3 * enumeration, enumeration)
    for method, effort, seconds in _conic_trials(context, affordable(effort_left()), is_dense):
        yield Trial(None, due=patience * seconds)
        if seconds <= affordable(effort_left()):
            yield Trial(method, effort)


def _block_trials(context: Context) -> Iterator[Trial]:
    if context.demand.admits(BlockNodes) and (found := context.components).count:
        yield Trial(BLOCKS, due=found.count * (_DUE_SHARING if found.shared else _DUE_A_BLOCK))


def block_effort(found: Components, effort_left: float) -> float:
    """For the first search of each block."""
    most = _LONGEST_TRIAL / 3 if found.shared else _LONGEST_BLOCK
    return max(SHORTEST_TURN, min(most, effort_left / 2 / found.count))


def _conic_trials(
    context: Context, most: float, is_dense: bool
) -> Iterator[tuple[Method, float, float]]:
    """Each method with the effort of its trial, and what one of its nodes may cost."""
    problem, root = context.expanded, context.root
    terms = sum(len(monomial) > 1 for monomial in problem.support())
    bounded = np.isfinite(root.upper - root.lower)[problem.nonlinear_variables()].all()
    cost = moment_cost(problem, most, context.limits) if bounded else None
    seconds, basic = cost.seconds if cost else math.inf, 2 * prices.BASIC_FAMILY_TERM * terms
    is_small = seconds < _LONGEST_TRIAL and (is_dense or not problem.integer.any())
    budget = Budget(
        min(5 * seconds + QUICK_SECONDS, most),
        multiple=0.0,
        extra_degrees=(0,),
        rounds=4 if is_small else 0,
    )
    whole = Method("conic", budget)
    linear = [(LINEAR, SHORTEST_TURN, min(seconds, basic) * _LP_AFTER)] if is_dense else []
    if not bounded:
        yield from [(LINEAR, _FIRST_LP_TRIAL, 0.0)] if is_dense else []
    elif cost and (cost.goes_first or seconds < QUICK_SECONDS + _WORTH_BASIC * basic):
        yield from [(whole, 0.0, 0.0 if is_dense else seconds + QUICK_SECONDS), *linear]
    else:
        yield from [(QUICK_CONIC, SHORTEST_TURN, 0.0)] if is_dense else []
        adding = _ADDING.seconds + _ADDING.multiple * basic
        adds = seconds > 2 * adding and max(map(len, problem.support()), default=0) > 2
        later = [(Method("conic", _ADDING), 0.0, adding)] if adds else []
        later += [(whole, 0.0, seconds)] if cost else []
        yield from sorted([*linear, *later], key=lambda trial: trial[2])


def next_turn(trees: Sequence[Tree], goal: Goal, total: float) -> tuple[Tree, Tree, float]:
    """The tree that leads, the tree whose turn it is, and the effort of that turn.

    A tree that trails gets a fair share only if the leader was behind it at the same effort.
    """
    best = max(tree.bound for tree in trees)
    top = min(goal.value, best + max(1.0, abs(best))) if best > -math.inf else 0.0
    first = trees[0]
    leader = min(trees, key=lambda tree: (top - tree.bound) * (_CLEARLY if tree is first else 1))
    for tree in trees:
        is_ahead = top - tree.bound < _CLEARLY * (top - leader.bound_after(tree.effort))
        is_needed = tree.method == LINEAR and (tree is first or goal.value == math.inf)
        share = _FAIR_SHARE if is_ahead or is_needed else _LEAST_SHARE
        if tree.method == TAYLOR and not goal.search.judge.rows:
            share = _TAYLOR_SHARE
        if tree is not leader and tree.effort * (1 + 1 / max(1, tree.visits)) < share * total:
            return leader, tree, max(SHORTEST_TURN, total / _TURNS_BEHIND)
    return leader, leader, max(SHORTEST_TURN, total / _TURNS)
