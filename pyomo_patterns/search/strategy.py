"""The course of a search.

No one bound suits all problems. Each method gets a tree of its own and a short trial, cheapest
first; all share the incumbent. Every tree covers the whole box, so the best of their bounds
holds. The tree that leads after the trials gets most of the remaining effort.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.lp.obbt import Obbt
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch
from pyomo_patterns.reductions.derivation.missing import variables_behind
from pyomo_patterns.reductions.presolve.rewriting import presolve
from pyomo_patterns.search import portfolio
from pyomo_patterns.search.blocks import BlockNodes, Solved
from pyomo_patterns.search.context import BLOCKS, LINEAR, TAYLOR, Context, Method
from pyomo_patterns.search.convex import ConvexBound
from pyomo_patterns.search.parallel import Crew
from pyomo_patterns.search.plan import Plan
from pyomo_patterns.search.progress import Progress
from pyomo_patterns.search.taylor import TaylorNodes
from pyomo_patterns.search.tree import Tree

_ALONE = 0.3
"""A search has this effort before it starts local workers."""

_ROOT_SHARE = 0.08
"""Of all effort, for tightening the root's box again after better points."""

_IN_VAIN = 0.97
"""If OBBT leaves this share of the root's ranges, it gets less of the effort."""

_RESTART = 0.7
"""A young tree of LPs starts anew if the root's ranges have shrunk to this share."""

_POSTPONED = (1.0, 1.5, 2.0, 3.0, 4.0)
"""The multiples of the effort at which a new tree is due, to which it may be put off."""

_MANY_TERMS = 500
"""With more, the first relaxation takes longer than a local solve."""

_LARGE = 30
"""With more nonlinear terms, a convex problem is solved as such before any LP."""

_HOPELESS_EFFORT = 2.0
"""Once stuck nodes keep every tree's gap open, better points are sought for so long, or for as
long again as the search has run."""

_RAYS = "rays"

_RAY_SHARE = 0.2
"""Of all effort, for the search for an unbounded ray."""

_RAY_DELAY = 0.4
"""Rays wait until tightening and branching have had this effort to find a bound."""

_RAY_PRODUCTS = 5
"""About what a search for a ray takes, for each term and factor of the model."""

_RETIGHTENING = 4.0
"""OBBT is due after a better point, or when the effort has grown so many times."""


RayCheck = Callable[[Floats, Floats | None], tuple[bool, float]]
"""From a feasible point and a guess at a far one: is the model unbounded, and the effort."""


class _OwnTree(Tree):
    """A tree that branches on a few variables by its own rule. Its nodes hold only those."""

    def __init__(self, context: Context, method: Method, processor: Any) -> None:
        super().__init__(context, method, [processor.root])
        self._processor = processor


class Search:
    """For a presolved problem. `bound` and the incumbent are valid whenever `run` is stopped."""

    def __init__(self, problem: Problem, plan: Plan, progress: Progress, ledger: Ledger) -> None:
        self.plan, self._progress, self.ledger = plan, progress, ledger
        self.goal = Goal(LocalSearch(problem), plan.gaps)
        self.context = Context(problem, self.goal, plan.limits, ledger, plan.demand, plan.recorder)
        self.context.reduce_rows()
        self.trees: list[Tree] = []
        self._retired_nodes = 0
        self._seconds = portfolio.rounded_seconds(plan.deadline.remaining) + ledger.effort
        self._tightened_at = self._ray_tried_at = math.inf
        self._obbt_due, self._obbt_share = 0.0, _ROOT_SHARE
        self._crew: Crew | None = None
        self._leader: Tree | None = None
        """The tree whose nodes go to workers."""
        nonlinear = sum(len(monomial) > 1 for monomial in self.context.fbbt.model.rows.monomials)
        self._is_large = nonlinear + len(self.context.fbbt.model.definitions) > _LARGE
        self.lacked_time = False
        """Whether the time left was too short to build any relaxation."""
        self.should_stop: Callable[[], bool] = lambda: False
        """Asked between steps, and the only way in which a callback or a target sees the search."""
        self.check_ray: RayCheck = lambda point, hint: (False, 0.0)
        self.unbounded = False
        """Whether a ray has been checked along which the objective falls without end."""

    @property
    def bound(self) -> float:
        best = max([self.context.root.bound, *(tree.bound for tree in self.trees)])
        return min(best, self.goal.value)

    @property
    def nodes(self) -> int:
        return self._retired_nodes + sum(tree.processed for tree in self.trees)

    @property
    def effort_left(self) -> float:
        return self._seconds - self.ledger.effort

    def open_variables(self) -> list[int]:
        """The model's variables, or else defined ones, that lack a bound in the weakest node."""
        context = self.context
        node = root = context.root
        if trees := [tree for tree in self.trees if not isinstance(tree, _OwnTree)]:
            tree = max(trees, key=lambda tree: tree.bound)
            node = min([*tree.stuck, *tree.open_nodes], key=lambda n: n.bound, default=node)
        missing = np.isinf(node.upper - node.lower) & np.isinf(root.upper - root.lower)
        if not missing.any():
            return []
        if node.bound > -math.inf:
            missing &= context.brancher.splittable
        return variables_behind(context.boxed, missing)

    def report(self) -> None:
        if self._progress.is_due(incumbent := self.goal.incumbent):
            waiting = max(self.trees, key=lambda tree: tree.bound).waiting if self.trees else 0
            self._progress.record(self.nodes, waiting, incumbent, self.bound, last=False)

    def is_over(self) -> bool:
        self.report()
        stopped = self.ledger.deadline.passed or self.nodes >= self.plan.node_limit
        return stopped or self.bound >= self.goal.target or self.unbounded or self.should_stop()

    def run(self) -> None:
        try:
            self._run()
        finally:
            if self._crew:
                self._crew.stop()

    def _run(self) -> None:
        if self._is_large:
            self._try_convex()
        if self.bound < self.goal.target:
            self._find_first_point(self.plan.start)
        for phase in (
            self._try_bernstein,
            self._try_without_constraints,
            self._tighten_root,
            self._try_relaxations,
            partial(self._take_turns, math.inf),
        ):
            if not self.is_over():
                phase()

    def _try_convex(self) -> None:
        with self.context.searching(self.context.local.name):
            self.context.apply(ConvexBound(self.context), self.context.root)

    def _find_first_point(self, start: Floats | None) -> None:
        """From the user's values, and from the middle of the box unless an LP soon knows better."""
        context, middle, search = self.context, self.context.root.middle, self.goal.search
        with context.searching(context.local.name):
            if start is not None and not np.isnan(start).all():
                search.descend(np.where(np.isnan(start), middle, start), self.ledger.deadline)
            problem = search.problem
            if self._is_large:
                search.consider(np.clip(0.0, context.root.lower, context.root.upper))
            is_slow = not problem.integer.any() and len(problem.support()) > _MANY_TERMS
            if is_slow or not problem.constraints or context.lacks_bounds:
                search.search(middle, 0, self.ledger.deadline)
            else:
                search.consider(middle)

    def _try_bernstein(self) -> None:
        for method, effort in portfolio.first_trials(self.context):
            self._advance(self.start_tree(method), effort)

    def _try_without_constraints(self) -> None:
        """If no constraint binds at the best point known, the box alone may prove it optimal."""
        if not portfolio.suits_box_alone(self.context):
            return
        search = self.goal.search
        relaxed = presolve(replace(self.context.boxed, constraints=()), self.plan.limits)
        plan = Plan(self.plan.gaps, self.plan.deadline, self._nodes_left(), limits=self.plan.limits)
        inner = Search(relaxed.problem, plan, Progress(None, float), self.ledger)
        ends = self.ledger.effort + portfolio.affordable(self.effort_left) / 2
        judged: dict[float, bool] = {math.inf: True}

        def is_feasible() -> bool:
            best = inner.goal.search.best
            if best.value not in judged and best.x is not None:
                judged[best.value] = search.consider(relaxed.restore(best.x))
            return judged[best.value]

        inner.should_stop = lambda: not is_feasible() or self.ledger.effort > ends or self.is_over()
        try:
            inner.run()
            is_feasible()
        finally:
            self.context.root.bound = max(self.context.root.bound, inner.bound)
            self._retired_nodes += inner.nodes

    def _tighten_root(self) -> None:
        self._tightened_at = self.goal.value
        self.context.tighten_without_lp()

    def _try_relaxations(self) -> None:
        for method, effort, due in portfolio.trials(self.context, lambda: self.effort_left):
            self._wait_for(due)
            if method and not self.is_over():
                tree = self.start_tree(method)
                self._advance(tree, effort)
                if method == LINEAR and tree.processed and not self.is_over():
                    if not self._is_large:
                        self._try_convex()
                    self._tighten_by_lp(tree, portfolio.TIGHTENING)
            if self.is_over():
                break
        self.lacked_time = not self.trees

    def _wait_for(self, due: float) -> None:
        """Let the trees have the effort `due`, and more while one is about to finish."""
        for factor in _POSTPONED:
            self._take_turns(factor * due)
            if not any(tree.effort_to_finish() < _POSTPONED[-1] * due for tree in self.trees):
                return

    def _tighten_by_lp(self, tree: Tree, effort: float) -> None:
        """Shrink the root's box. If that gains much, a young tree of LPs starts anew."""
        self._obbt_due = _RETIGHTENING * max(self.ledger.effort, effort / _ROOT_SHARE / 2)
        if self.goal.value < self._tightened_at:
            self._tighten_root()
        left = self.context.tighten_by_lp(effort)
        self._obbt_share = _ROOT_SHARE if left < _IN_VAIN else _ROOT_SHARE / 4
        if left < _RESTART and tree.effort < 4 * effort:
            self.context.root.bound = max(self.context.root.bound, tree.bound)
            self.trees.remove(tree)
            self._retired_nodes += tree.processed
            if not self.is_over():
                self._advance(self.start_tree(LINEAR), tree.effort)

    def start_tree(self, method: Method) -> Tree:
        context = self.context
        if method == TAYLOR and (fit := self.goal.search.fit):
            self.trees.append(_OwnTree(context, method, TaylorNodes(context, fit)))
        elif method == BLOCKS:
            effort = portfolio.block_effort(context.components, self.effort_left)
            blocks = BlockNodes(context, context.components, self._search_block, effort)
            self.trees.append(_OwnTree(context, method, blocks))
        else:
            self.trees.append(Tree(context, method, [context.root.copy()]))
        return self.trees[-1]

    def _search_block(
        self, block: Problem, gaps: Gaps, start: Floats | None, effort: float
    ) -> Solved:
        if self.is_over():
            return Solved()
        plan = Plan(
            gaps, self.plan.deadline, self._nodes_left(), limits=self.plan.limits, start=start
        )
        inner = Search(block, plan, Progress(None, float), Ledger(plan.deadline))
        inner.should_stop = lambda: inner.ledger.effort > effort or self.should_stop()
        try:
            inner.run()
        finally:
            self.ledger.effort += inner.ledger.effort + prices.SEARCH.spent()
            self._retired_nodes += inner.nodes
        is_short = inner.should_stop() and inner.bound < inner.goal.target
        return Solved(inner.bound, inner.goal.search.best, is_short)

    def _advance(self, tree: Tree, effort: float) -> None:
        """Visit at least one node, and more while `effort` lasts. A long LP is suspended."""
        ledger, before = self.ledger, tree.visits
        ends = ledger.effort + effort
        ledger.turn_ends = ends + effort + portfolio.SHORTEST_TURN
        tree.run(lambda: self._goes_on(tree) and (tree.visits == before or ledger.effort < ends))
        ledger.turn_ends = math.inf
        if self._crew and tree.visits == before and not self.is_over():
            self._crew.wait()
        if tree.finished or (tree.processed and ledger.effort > _RAY_DELAY):
            self._look_for_ray(tree.finished)

    def _goes_on(self, tree: Tree) -> bool:
        """Whether the search may take another node. Meanwhile it keeps the workers busy."""
        plan, crew = self.plan, self._crew
        if not crew and (plan.executor or (plan.workers > 1 and self.ledger.effort > _ALONE)):
            crew = self._crew = Crew(self.context, plan.workers, plan.executor)
        if not crew:
            return not self.is_over()
        crew.collect()
        leader = self._leader if self._leader in self.trees else tree
        if (left := self._nodes_left()) and leader and not isinstance(leader, _OwnTree):
            crew.employ(leader, left)
        return left > crew.promised

    def _look_for_ray(self, is_last: bool) -> None:
        """While there is no bound, try each new incumbent as the start of an improving ray."""
        best, ledger = self.goal.search.best, self.ledger
        if self.bound > -math.inf or best.x is None or best.value >= self._ray_tried_at:
            return
        expected = prices.SERIES_PRODUCT * _RAY_PRODUCTS * self.goal.search.judge.terms.work
        if ledger.affords(_RAYS, _RAY_SHARE, 0.0 if is_last else -expected):
            self._ray_tried_at, mark = self.goal.target, ledger.open()
            self.unbounded, effort = self.check_ray(best.x, self.context.far_point)
            ledger.effort += effort
            ledger.close(_RAYS, mark, self.unbounded)

    def _take_turns(self, until: float) -> None:
        """Let the trees advance until the search has had this effort, or none has any hope."""
        ledger, ends = self.ledger, until
        while ledger.effort < ends and not self.is_over():
            if not (live := [tree for tree in self.trees if not tree.finished]):
                return
            hopeless = all(tree.stuck for tree in live)
            ends = min(ends, 2 * ledger.effort + _HOPELESS_EFFORT) if hopeless else until
            self._leader, tree, effort = portfolio.next_turn(live, self.goal, ledger.effort)
            self._advance(tree, effort)
            improved = self.goal.value < self._tightened_at - 10 * self.goal.tolerance
            is_due = tree.method == LINEAR and (improved or ledger.effort > self._obbt_due)
            if is_due and tree.processed and ledger.affords(Obbt.name, self._obbt_share):
                self._tighten_by_lp(tree, max(portfolio.TIGHTENING, _ROOT_SHARE * ledger.effort))

    def _nodes_left(self) -> float:
        return 0.0 if self.is_over() else self.plan.node_limit - self.nodes
