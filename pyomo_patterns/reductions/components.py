"""The blocks of a problem: its parts that share no variable, or only one or two."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_patterns.algebra.polynomials import Polynomial
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.algebra.rounding import Indices
from pyomo_patterns.core.arrays import owners, starts
from pyomo_patterns.expressions.graph import moved, moved_row, renumbered

_LARGEST = (0.7, 0.3, 0.3)
"""For each count of shared variables, the share of all hard variables that one block may have."""


class Block(NamedTuple):
    """`problem` is in these `variables` of the whole. The blocks' objectives add up to its own."""

    problem: Problem
    variables: Indices


class Components:
    """The blocks that are left once the variables `shared`, and the fixed ones, are copied."""

    def __init__(self, problem: Problem) -> None:
        self._problem, size = problem, problem.size
        self._definitions = {d.variable: d for d in problem.definitions}
        self._inputs: dict[int, set[int]] = {}
        used = set().union(*problem.support())
        for d in sorted(problem.definitions, key=lambda d: -d.variable):
            if d.variable in used or d.variable not in problem.substituted:
                self._inputs[d.variable] = d.inputs.union(*d.merged)
                used |= self._inputs[d.variable]
        self._rows = [set().union(*c.body, *c.merged, *(c.gate or ())) for c in problem.constraints]
        ties = [{v, *inputs} for v, inputs in self._inputs.items()]
        self._sets = [*self._rows, *ties, *map(set, problem.objective)]
        is_own = np.ones(size, bool)
        is_own[list(self._definitions)] = False
        self._fixed = is_own & (problem.lower == problem.upper)
        hard = problem.integer.copy()
        hard[problem.nonlinear_variables()] = True
        hard[[d.variable for d in problem.definitions if d.has_operand]] = True

        can_split = (is_own & ~self._fixed & np.isfinite(problem.upper - problem.lower)).tolist()
        uses = Counter(v for v in chain.from_iterable(self._sets) if can_split[v])
        hubs = [v for v, _ in uses.most_common(len(_LARGEST) - 1)]
        self.count = 0
        """Of the blocks that are nonlinear or have integers; 0 if splitting is not worth it."""
        for number, largest in enumerate(_LARGEST[: 1 + len(hubs)]):
            self.shared = hubs[:number]
            self._labels = self._labelled()
            sizes = np.bincount(self._labels[hard & (self._labels >= 0)], minlength=size)
            if 0 < sizes.max() <= largest * sizes.sum():
                self.count = int(np.count_nonzero(sizes))
                # All the linear parts join the smallest block.
                smallest = np.where(sizes > 0, sizes, size + 1).argmin()
                self._labels[(self._labels >= 0) & (sizes[self._labels] == 0)] = smallest
                return

    def _labelled(self) -> Indices:
        """The block of each variable; -1 if it depends on nothing but copied variables."""
        copied, size = self._fixed.copy(), self._problem.size
        copied[self.shared] = True
        for v, inputs in reversed(self._inputs.items()):
            copied[v] = all(copied[u] for u in inputs) and not self._fixed[list(inputs)].all()
        members = np.fromiter(chain.from_iterable(self._sets), np.int64)
        sets, kept = size + owners(starts(map(len, self._sets))), ~copied[members]
        edges = np.ones(np.count_nonzero(kept)), (members[kept], sets[kept])
        graph = sparse.coo_array(edges, (size + len(self._sets),) * 2)
        return np.where(copied, -1, connected_components(graph, directed=False)[1][:size])

    def blocks(self) -> list[Block]:
        """Each has all the shared variables, and the rows that hold no other."""
        problem, labels = self._problem, self._labels.tolist()
        first = max(labels)
        objectives: defaultdict[int, Polynomial] = defaultdict(dict)
        for monomial, coefficient in problem.objective.items():
            label = max((labels[v] for v in monomial), default=-1)
            objectives[first if label < 0 else label][monomial] = coefficient
        rows, members = defaultdict(list), defaultdict(list)
        for number, held in enumerate(self._rows):
            label = max((labels[v] for v in held), default=-1)
            if label >= 0 or not self._fixed[list(held)].all():
                rows[label].append(number)
        for v in self._inputs:
            members[labels[v]].append(v)
        return [
            self._block(objectives[label], rows[label] + rows[-1], members[label] + members[-1])
            for label in sorted(set(labels) - {-1})
        ]

    def _block(self, objective: Polynomial, rows: list[int], defined: list[int]) -> Block:
        problem, by_variable = self._problem, self._definitions
        held = set(self.shared).union(*objective, *(self._rows[row] for row in rows))
        own = sorted(held.union(defined, *(self._inputs[v] for v in defined)))
        place = {v: k for k, v in enumerate(own)}
        constraints = tuple(
            row if row.defines is None else replace(row, defines=place.get(row.defines, -1))
            for row in (moved_row(problem.constraints[k], place) for k in sorted(rows))
        )
        part = Problem(
            tuple(problem.names[v] for v in own),
            problem.lower[own],
            problem.upper[own],
            problem.integer[own],
            renumbered(objective, place),
            constraints,
            definitions=tuple(moved(by_variable[v], place) for v in sorted(defined)),
            substituted=frozenset(place[v] for v in defined if v in problem.substituted),
        )
        return Block(part, np.array(own))
