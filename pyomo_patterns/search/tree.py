"""The open nodes of one branch-and-bound tree: best bound first, with dives."""

import heapq
import math
from collections.abc import Callable, Iterable
from itertools import count

from pyomo_patterns.core.nodes import Node
from pyomo_patterns.search.context import Context, Method
from pyomo_patterns.search.processing import Processor

_DIVE = 0.4
"""A dive goes on while its bound is within this share of the gap from the best one."""

_CROWDED = 50_000
"""With more open nodes, dives run to their end and nodes wait without a warm start."""


class Tree:
    """Every point that could beat the incumbent lies in an open node, or is above `floor`."""

    def __init__(self, context: Context, method: Method, nodes: Iterable[Node]) -> None:
        self.context, self.method = context, method
        self.floor = math.inf
        """The least bound of the nodes that were closed."""
        self.stuck: list[Node] = []
        """Open nodes that splitting does not help. Only a better incumbent can."""
        self.visits = self.processed = 0
        """The times that a node was worked on, and that one was done."""
        self.effort = 0.0
        self._history: list[tuple[float, float]] = []
        self._processor = Processor(context, method)
        self._stuck_bound, self._stuck_at = math.inf, math.inf
        self._order = count()
        self._heap: list[tuple[float, int, Node]] = []
        self._held: dict[int, Node] = {}
        """Open nodes outside the heap: the one being worked on, and the child to dive into."""
        self._lent: dict[int, Node] = {}
        """Those that workers have."""
        for node in nodes:
            self.push(node)

    @property
    def open_nodes(self) -> list[Node]:
        """Without the stuck ones."""
        return [*self._held.values(), *self._lent.values(), *(node for *_, node in self._heap)]

    @property
    def waiting(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        """A bound on the whole of the tree's boxes."""
        return min(self.floor, self._stuck_bound, self.context.goal.value, self._open_bound)

    @property
    def _open_bound(self) -> float:
        return min([self._own_bound, *(node.bound for node in self._lent.values())])

    @property
    def _own_bound(self) -> float:
        bound = self._heap[0][0] if self._heap else math.inf
        for node in self._held.values():
            bound = min(bound, node.bound)
        return bound

    @property
    def gave_up(self) -> bool:
        return self._processor.gave_up

    @property
    def finished(self) -> bool:
        """Whether no open node is worth processing."""
        if self.stuck and self.context.goal.value < self._stuck_at:
            for node in self.stuck:
                self.push(node)
            self.stuck, self._stuck_bound = [], math.inf
        return self.gave_up or self._open_bound >= self.context.goal.target

    def push(self, node: Node) -> None:
        if len(self._heap) > _CROWDED:
            node.warm_start = None
        heapq.heappush(self._heap, (node.bound, -next(self._order), node))

    def set_aside(self, node: Node) -> None:
        node.warm_start = node.origin = None
        self.stuck.append(node)
        self._stuck_bound = min(self._stuck_bound, node.bound)
        self._stuck_at = self.context.goal.target

    @property
    def has_work(self) -> bool:
        """Whether a node that is worth processing is here, and not with a worker."""
        return self._own_bound < self.context.goal.target

    @property
    def can_lend(self) -> bool:
        """Whether such a node is waiting, beside one to go on with here."""
        return self.waiting > (not self._held) and self._heap[0][0] < self.context.goal.target

    def lend(self, count: int) -> list[Node]:
        """The best waiting nodes. They count as open until they are taken back."""
        return [self._take(self._lent) for _ in range(count)]

    def take_back(self, lent: list[Node], left: list[Node]) -> None:
        """Replace lent nodes by what is left of them."""
        for node in left:
            self.push(node)
        for node in lent:
            del self._lent[id(node)]

    def _take(self, into: dict[int, Node]) -> Node:
        node = self._heap[0][2]
        into[id(node)] = node
        heapq.heappop(self._heap)
        return node

    def run(self, proceed: Callable[[], bool]) -> None:
        """Process nodes while `proceed`. An interrupt at any point leaves `bound` valid."""
        ledger, goal = self.context.ledger, self.context.goal
        started = ledger.effort
        while not (self.finished or ledger.deadline.passed) and proceed() and self.has_work:
            node = next(iter(self._held.values()), None) or self._take(self._held)
            children = []
            if node.bound < goal.target:
                self.visits += 1
                children = self._processor.process(node)
                self.processed += len(children) != 1  # a lone child is the node, to go on with
            if node.bound >= goal.target:
                self.floor, children = min(self.floor, node.bound), []
            elif not children:
                self.set_aside(node)
            elif self._dives_into(children[0]):
                child = children.pop(0)
                self._held[id(child)] = child
            for child in children:
                self.push(child)
            del self._held[id(node)]
        self.effort += ledger.effort - started
        self._history.append((self.effort, self.bound))

    def bound_after(self, effort: float) -> float:
        """The bound that the tree had once it had spent `effort`, or has now."""
        return next((bound for spent, bound in self._history if spent >= effort), self.bound)

    def effort_to_finish(self) -> float:
        """A guess, if the gap goes on shrinking as it did in the later half of the effort."""
        goal = self.context.goal
        then = max((past for past in self._history if past[0] <= self.effort / 2), default=None)
        if then is None or not -math.inf < then[1] < self.bound < goal.target < math.inf:
            return math.inf
        rate = math.log((goal.value - then[1]) / (goal.value - self.bound)) / (
            self.effort - then[0]
        )
        return math.log((goal.value - self.bound) / goal.tolerance) / max(rate, 1e-9)

    def _dives_into(self, node: Node) -> bool:
        if not self._heap or len(self._heap) > _CROWDED:
            return True
        best, value = self._heap[0][0], self.context.goal.value
        return not node.bound - best > _DIVE * (value - best)
