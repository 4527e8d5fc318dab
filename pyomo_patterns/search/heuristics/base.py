"""What the heuristics for integers share: their view of the search, their pace, and fixing."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from pyomo_patterns import prices
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Floats
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.nodes import Node, NodeResult
from pyomo_patterns.lp.bounder import LinearBounder
from pyomo_patterns.lp.program import WarmStart
from pyomo_patterns.points.goal import Goal
from pyomo_patterns.reductions.fbbt import Fbbt
from pyomo_patterns.search.heuristics.local import LocalDescent, guess

_WITHOUT_POINT = 3.0
"""Until there is a point, a heuristic starts so many times sooner and gets so much more."""

_REWARD = 3.0
"""A heuristic's share is multiplied by this after a better point."""

_PENALTY = 0.6
"""The same after an attempt without one."""

_PENALTY_WITHOUT_POINT = 0.75
"""The same until there is a point, since the tree needs effort to find one too."""

_FACTORS = (0.25, 5.0)
"""The least and the most that these factors amount to."""

_SAVINGS = 0.5
"""A share that was not used is kept for this part of the search so far."""


class Surroundings(Protocol):
    """The part of `search.context.Context` that a heuristic sees."""

    problem: Problem
    goal: Goal
    ledger: Ledger
    root: Node
    fbbt: Fbbt

    @property
    def local(self) -> LocalDescent: ...

    @property
    def lp(self) -> LinearBounder: ...


class IntegerHeuristic:
    """The base of the heuristics for models with integers.

    One waits until the search has had the effort `delay`, which spares easy models, and then
    takes about `share` of the effort: more while it succeeds, and less while it does not.
    """

    name: str
    share: float
    delay: float
    variants = 1
    """So many attempts may follow each other at one node, since they differ."""

    def __init__(self, context: Surroundings) -> None:
        self.context, self.ledger, self.search = context, context.ledger, context.goal.search
        self.integers = np.flatnonzero(self.search.integer)
        self.attempts = 0
        self._factor, self._due = 1.0, self.delay

    def is_due(self, node: Node, result: NodeResult) -> bool:
        return self._is_owed() and self.applies(result)

    def _is_owed(self) -> bool:
        haste = _WITHOUT_POINT if self.search.best.x is None and not self.attempts else 1.0
        return haste * self.ledger.effort >= self._due and not self.ledger.deadline.passed

    def run(self, node: Node, result: NodeResult) -> None:
        assert result.point is not None
        ledger, search, goal = self.ledger, self.search, self.context.goal
        for _ in range(self.variants):
            effort, target = ledger.effort + search.effort, goal.target
            self._due = max(self._due, (1 - _SAVINGS) * ledger.effort)
            self.attempt(node, result, result.point)
            self.attempts += 1
            factor = max(_WITHOUT_POINT * _PENALTY_WITHOUT_POINT ** (self.attempts - 1), _PENALTY)
            if search.best.x is not None:
                factor = self._factor * (_REWARD if goal.value < target else _PENALTY)
                self._factor = min(max(factor, _FACTORS[0]), _FACTORS[1])
                factor = min(self._factor * self.context.local.eagerness, _FACTORS[1])
            self._due += (ledger.effort + search.effort - effort) / (factor * self.share)
            if node.bound >= goal.target or not self._is_owed():
                break

    def attempt(self, node: Node, result: NodeResult, point: Floats) -> None:
        """Look for a better point, given the relaxation's."""
        raise NotImplementedError

    def applies(self, result: NodeResult) -> bool:
        return True

    def fixed(self, box: Node, variable: int, low: float, high: float) -> Node | None:
        """The box with a variable held in a range, and propagated. None if that leaves no point."""
        part = guess(box)
        part.lower[variable] = max(low, box.lower.item(variable))
        part.upper[variable] = min(high, box.upper.item(variable))
        self.ledger.effort += prices.ARRAY_PASS.spent(0.5)
        self.context.fbbt.tighten(part)
        return part if part.bound < self.context.goal.target else None

    def fixed_near(self, box: Node, variables: list[int], point: Floats) -> tuple[Node, bool]:
        """Fix the variables in turn, each as near to `point` as propagation allows.

        One that cannot be fixed stays free, and then the second result is False.
        """
        complete = True
        for v in variables:
            low, high = box.lower.item(v), box.upper.item(v)
            if low < high and not self.ledger.deadline.passed:
                values = [value := min(max(point.item(v), low), high)]
                if self.context.problem.integer[v]:
                    whole = float(round(value))
                    values = [whole, whole + (1 if whole < value or whole == low else -1)]
                parts = (self.fixed(box, v, value, value) for value in values)
                part = next((part for part in parts if part), None)
                box, complete = part or box, complete and part is not None
        return box, complete

    @contextmanager
    def borrowed_lp(self, node: Node, result: NodeResult, effort: float) -> Iterator[LinearBounder]:
        """The node LP, for this much effort. Branching finds it as the node left it."""
        ledger, linear, turn_ends = self.ledger, self.context.lp, self.ledger.turn_ends
        ledger.turn_ends = ledger.effort + effort
        try:
            yield linear
        finally:
            ledger.turn_ends = turn_ends
        if has_lp(result):
            linear.program.load(node.lower, node.upper, result.warm_start)


def has_lp(result: NodeResult) -> bool:
    return isinstance(result.warm_start, WarmStart) and not result.suspended
