"""What happens at one node: propagate, bound, look for points, split."""

import math
from dataclasses import replace

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.points.lattice import nearly_feasible
from pyomo_patterns.reductions.reduced_costs import ReducedCosts
from pyomo_patterns.search.bounders.bernstein import MAX_COEFFICIENTS
from pyomo_patterns.search.branching import Trial
from pyomo_patterns.search.context import LINEAR, QUICK_CONIC, Context, Method
from pyomo_patterns.search.interfaces import Bounder

_FAILURES = 100
"""Nodes in a row for which no back end gave an answer, after which a tree gives up."""

_UNBOUNDED_SPLITS = 400
"""Nodes without any bound that are split for each incumbent. Further ones are set aside."""

_SECOND_OPINION = "second opinions"
_SECOND_SHARE = 0.15
"""Of all effort, for conic solves where an LP is in doubt."""

_SECOND_CREDIT = 0.2
"""The effort that they may have beyond that share."""

_ENUMERATION = 3e-3
"""Nominal seconds up to which looking at all points of a node beats relaxing it."""

_SMALL_LATTICE = 1e8
"""With no more integer points, propagation alone may search for the first feasible one."""

_PATIENCE = 20
"""There, relaxations get so many nodes, as many again for each that they close, and one node in
the square of this."""

_MOST_POINTS = 2**17
"""Of a node whose points are then all evaluated at once."""

_MOST_JUDGED = 30
"""If more of them are nearly feasible, the node is split instead."""


class Processor:
    """Works on the nodes of one tree, whose bounds come from `method`."""

    def __init__(self, context: Context, method: Method) -> None:
        self._context, self._method, self._recorder = context, method, context.recorder
        self._failures = 0
        self._unbounded_splits, self._unbounded_at = 0, math.inf
        self._root_costs: ReducedCosts | None = None
        self._root_costs_at = math.inf
        own = np.ones(context.problem.size, bool)
        own[[d.variable for d in context.problem.definitions]] = False
        self._own = own
        self._is_discrete = context.problem.integer[
            own & (context.root.lower < context.root.upper)
        ].all()
        widths = (context.root.upper - context.root.lower)[own]
        self._is_small = self._is_discrete and math.prod((widths + 1).tolist()) <= _SMALL_LATTICE
        self._credit = float(_PATIENCE)
        """The relaxations that a small problem without a feasible point can still afford."""

    @property
    def gave_up(self) -> bool:
        return self._failures >= _FAILURES

    def process(self, node: Node) -> list[Node]:
        """Raise the node's bound, and return the nodes that take its place.

        There are none if the bound now closes the node, or if splitting it would not help.
        """
        context, goal = self._context, self._context.goal
        context.ledger.effort += prices.NODE.spent()
        self._propagate(node)
        if node.bound >= goal.target or self._settle_point(node):
            context.brancher.learn(node.origin, node.bound)
            return []
        if self._is_relaxing_in_vain(node):
            self._credit += 1 / _PATIENCE**2
            if self._has_no_point(node):
                node.bound = math.inf
                return []
            return self._split(node, NodeResult(node.bound, errors=self._first_fail(node)), None)
        bounder, result = self._bound(node)
        self._credit += _PATIENCE if result.bound == math.inf else -1
        had_point = goal.value < math.inf
        node.bound = context.fbbt.rounded(max(node.bound, result.bound))
        self._recorder.bounded(node, context.fbbt.rounded(result.bound), result.proof)
        if result.point is not None or node.bound < goal.target:
            context.look_for_points(node, result)
        if result.suspended or context.ledger.deadline.passed:
            return [replace(node, warm_start=result.warm_start or node.warm_start)]
        is_first_point = not had_point and node.bound < goal.target < math.inf
        if is_first_point and not node.depth and self._method == LINEAR:
            return [replace(node)]  # the first point gives the root a cutoff, and a place to cut
        context.brancher.learn(node.origin, result.estimate)
        if node.bound >= goal.target or not self._may_split(node):
            return []

        tightened = self._use_reduced_costs(node, result)
        if node.bound >= goal.target:
            return []
        is_warm = self._method == LINEAR and bounder is context.lp and result.warm_start
        children = self._split(node, result, self._trial if is_warm else None)
        if tightened and not children:  # the duals fixed all that was left to split
            return [replace(node, origin=None)]
        return children

    def _split(self, node: Node, result: NodeResult, trial: Trial | None) -> list[Node]:
        context = self._context
        mark = context.ledger.open()
        children = context.brancher.split(node, result, trial)
        context.ledger.close("branching", mark, bool(children))
        if children:
            self._recorder.split(node, children)
        return children

    def _is_relaxing_in_vain(self, node: Node) -> bool:
        """Whether relaxations neither find a point nor close nodes, as for an equation in a few
        integers. A node is then split at once, which is many times faster."""
        if not self._is_small or self._credit > 0 or self._context.goal.value < math.inf:
            return False
        return bool(((node.lower < node.upper) & self._context.problem.integer & self._own).any())

    def _has_no_point(self, node: Node) -> bool:
        """Look at all points of a node that has few enough. Are they all infeasible?"""
        context, search = self._context, self._context.goal.search
        free = np.flatnonzero(self._own & (node.lower < node.upper)).tolist()
        count = float(np.prod((node.upper - node.lower + 1)[free]))
        if context.demand.certificate or count > _MOST_POINTS:
            return False
        point = np.where(self._own, node.lower, 0.0)
        with context.searching("enumeration"):
            context.ledger.effort += prices.ENTRY.spent(
                count * len(search.judge.terms.coefficients) / 5
            )
            candidates = nearly_feasible(search.problem, point, node.upper, free)
            if len(candidates) > _MOST_JUDGED:
                return False
            for values in candidates:
                point[free] = values
                if not self._is_infeasible(point):
                    return False
        return True

    def _is_infeasible(self, point: Floats) -> bool:
        """Offer a point as the incumbent. Does it fail for a reason other than floating point?"""
        search = self._context.goal.search
        return not (search.consider(point) or search.judge.is_beyond_floats(point))

    def _first_fail(self, node: Node) -> Floats:
        """Scores that choose the integer with the fewest values left."""
        widths = np.where(self._own & (node.lower < node.upper), node.upper - node.lower, np.inf)
        return (widths == widths.min()).astype(float)

    def _propagate(self, node: Node) -> None:
        context, root = self._context, self._context.root
        if self._root_costs and context.goal.value < self._root_costs_at:
            self._root_costs_at = context.goal.value
            context.apply(self._root_costs, root)
        np.maximum(node.lower, root.lower, out=node.lower)
        np.minimum(node.upper, root.upper, out=node.upper)
        node.bound = max(node.bound, root.bound)
        context.apply(context.fbbt, node)
        # The root's cuts and reduced costs serve all trees, so it keeps all its good points.
        for propagator in context.propagators if node.depth else ():
            context.apply(propagator, node)

    def _settle_point(self, node: Node) -> bool:
        """Judge a node of a problem in integers that is a single point. Does that close it?"""
        context = self._context
        if not self._is_discrete or (node.lower < node.upper)[self._own].any():
            return False
        with context.searching(context.local.name):
            fails = self._is_infeasible(np.where(self._own, node.lower, 0.0))
        if fails and self._recorder.refuted(node):
            node.bound = math.inf
        return node.bound >= context.goal.target

    def _bound(self, node: Node) -> tuple[Bounder, NodeResult]:
        """Enumerate a tiny node. Relax any other, a second time if the first result is in doubt."""
        context, ledger = self._context, self._context.ledger
        bounder = context.bounder(self._method)
        if self._is_discrete and (bernstein := context.bernstein):
            box = node.lower, node.upper
            small = bernstein.size(*box) <= MAX_COEFFICIENTS and bernstein.enumerates(*box)
            bounder = bernstein if small and bernstein.effort(*box) < _ENUMERATION else bounder
        result = self._run(bounder, node)
        if result.doubtful and ledger.affords(_SECOND_OPINION, _SECOND_SHARE, _SECOND_CREDIT):
            mark = ledger.open()
            other = context.bounder(LINEAR if self._method.budget else QUICK_CONIC)
            second = self._run(other, node)
            better = second.bound > result.bound
            if better or (result.point is None and second.point is not None):
                first, bounder = result, other
                result = replace(second, warm_start=first.warm_start, suspended=False)
                if not better:
                    result.bound, result.proof, result.slopes = first.bound, first.proof, None
            ledger.close(_SECOND_OPINION, mark, better)
        self._failures = self._failures + 1 if result.doubtful and result.point is None else 0
        return bounder, result

    def _run(self, bounder: Bounder, node: Node) -> NodeResult:
        mark = self._context.ledger.open()
        result = bounder.bound(node)
        self._context.ledger.close(bounder.name, mark, result.bound >= self._context.goal.target)
        return result

    def _may_split(self, node: Node) -> bool:
        """Splitting half-lines may never give a bound, so it is tried only so often."""
        if node.bound > -math.inf or self._method != LINEAR:
            return True
        if self._context.goal.value < self._unbounded_at:
            self._unbounded_splits, self._unbounded_at = 0, self._context.goal.target
        self._unbounded_splits += 1
        return self._unbounded_splits <= _UNBOUNDED_SPLITS

    def _use_reduced_costs(self, node: Node, result: NodeResult) -> bool:
        context = self._context
        if result.slopes is None or result.bound == -math.inf:
            return False
        if context.goal.value == math.inf and node.depth:
            return False
        costs = ReducedCosts(context, node, result)
        if not node.depth:
            self._root_costs = costs
        return context.apply(costs, node)

    def _trial(self, child: Node) -> float:
        context = self._context
        context.fbbt.tighten(child)
        if child.bound >= context.goal.target:
            return math.inf
        estimate, bound = context.lp.trial(child)
        child.bound = max(child.bound, bound)
        return estimate
