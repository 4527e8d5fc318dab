"""The branch-and-bound loop: best bound first, with dives."""

import heapq
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count

import numpy as np

from pyomo_patterns.algebra.rounding import Mask
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.search.bernstein import MAX_COEFFICIENTS
from pyomo_patterns.search.context import LINEAR, QUICK_CONIC, Context, Method
from pyomo_patterns.search.nodes import Node, Verdict

_DIVE = 0.4
"""A dive goes on while its bound is within this share of the gap from the best one."""

_CROWDED = 20_000
"""With more open nodes, dives run to their end and nodes wait without a warm start."""

_FAILURES = 100
"""Nodes in a row for which no back end gave an answer, after which the search gives up."""


class Tree:
    """Every point that could beat the incumbent lies in an open node, or is above `floor`."""

    def __init__(self, context: Context, method: Method, nodes: Iterable[Node]) -> None:
        self.context, self.method = context, method
        self.floor = math.inf
        """The least bound of the nodes that were closed."""
        self.processed = 0
        self.unbounded = False
        self._failures = 0
        self._order = count()
        self._heap: list[tuple[float, int, Node]] = []
        self._held: dict[int, Node] = {}
        """Open nodes outside the heap: the one being dived into, or those that workers have."""
        for node in nodes:
            self.push(node)

    @property
    def open_nodes(self) -> list[Node]:
        return [*self._held.values(), *(node for *_, node in self._heap)]

    @property
    def waiting(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        """A bound on the whole of the tree's boxes."""
        held = (node.bound for node in self._held.values())
        return min(self.floor, self.context.goal.value, *held, *(top[0] for top in self._heap[:1]))

    @property
    def gave_up(self) -> bool:
        return self.unbounded or self._failures >= _FAILURES

    @property
    def finished(self) -> bool:
        """Whether no open node is worth processing."""
        target = self.context.goal.target
        tops = [*self._held.values(), *(top[2] for top in self._heap[:1])]
        return self.gave_up or all(node.bound >= target for node in tops)

    def push(self, node: Node) -> None:
        if len(self._heap) > _CROWDED:
            node.warm_start = None
        heapq.heappush(self._heap, (node.bound, -next(self._order), node))

    def take(self) -> Node:
        """The best waiting node. It counts as open until it is released."""
        node = self._heap[0][2]
        self._held[id(node)] = node
        heapq.heappop(self._heap)
        return node

    def release(self, node: Node) -> None:
        del self._held[id(node)]

    def put_back(self) -> None:
        for node in list(self._held.values()):
            self.push(node)
            self.release(node)

    def run(self, deadline: Deadline, proceed: Callable[[], bool]) -> None:
        """Process nodes while `proceed`. An interrupt at any point leaves `bound` valid."""
        while not (self.finished or deadline.passed) and proceed():
            node = next(iter(self._held.values()), None) or self.take()
            children = self._process(node, deadline)
            if children and self._dives_into(children[0]):
                child = children.pop(0)
                self._held[id(child)] = child
            for child in children:
                self.push(child)
            self.release(node)
        self.put_back()

    def _dives_into(self, node: Node) -> bool:
        if not self._heap or len(self._heap) > _CROWDED:
            return True
        best, value = self._heap[0][0], self.context.goal.value
        return not node.bound - best > _DIVE * (value - best)

    def _process(self, node: Node, deadline: Deadline) -> list[Node]:
        context, goal = self.context, self.context.goal
        if node.bound >= goal.target:
            return self._close(node.bound)
        self.processed += 1
        lower, upper, bound, binding = context.reducer.reduce(node.lower, node.upper, goal.value)
        reduced = replace(node, lower=lower, upper=upper, binding=binding)
        verdict = Verdict(bound)
        if context.reducer.rounded(bound) < goal.target:
            verdict = self._bound(reduced, binding, deadline)
        reduced.bound = context.reducer.rounded(max(node.bound, bound, verdict.bound))
        context.brancher.learn(node, reduced.bound, goal.value)
        node.bound = reduced.bound if reduced.bound < goal.value else node.bound

        if verdict.point is not None and reduced.bound < goal.target:
            context.improve(verdict.point, deadline)
        if reduced.bound >= goal.target:
            return self._close(reduced.bound)
        if deadline.passed:  # the bound is unfinished, so take the node up again later
            return [replace(reduced, origin=None, warm_start=verdict.warm_start or node.warm_start)]
        self.unbounded |= verdict.unbounded and bool(np.isinf(upper - lower).any())
        if verdict.box:
            reduced.lower, reduced.upper = verdict.box
            if (reduced.lower > reduced.upper).any():
                return []
        if children := context.brancher.split(reduced, verdict):
            return children
        if (
            verdict.box
            and ((reduced.lower > lower) | (reduced.upper < upper))[context.problem.integer].any()
        ):
            return [replace(reduced, origin=None)]  # the duals fixed all that was left to split
        return self._close(reduced.bound)

    def _close(self, bound: float) -> list[Node]:
        self.floor = min(self.floor, bound)
        return []

    def _bound(self, node: Node, binding: Mask, deadline: Deadline) -> Verdict:
        context, bernstein = self.context, self.context.bernstein
        size = bernstein.size(node.lower, node.upper) * (1 + binding.sum())
        if size <= MAX_COEFFICIENTS and bernstein.enumerates(node.lower, node.upper):
            return bernstein.bound(node, deadline)
        verdict = context.bounder(self.method).bound(node, deadline)
        if verdict.doubtful and not deadline.passed:
            other = context.bounder(LINEAR if self.method.budget else QUICK_CONIC)
            second = other.bound(node, deadline)
            if verdict.point is None or second.bound > verdict.bound:
                bound = max(second.bound, verdict.bound)
                verdict = replace(second, bound=bound, warm_start=verdict.warm_start)
        self._failures = self._failures + 1 if verdict.doubtful and verdict.point is None else 0
        return verdict
