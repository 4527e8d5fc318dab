"""The deletion filter: a set of conditions that has no point, less each one that it can spare.

A member without which a set has a point is needed in each of its subsets too. So one pass gives
a minimal conflict, if every test is decided. Runs of members are dropped together, and a run
grows while that succeeds.
"""

from collections.abc import Callable, Sequence
from typing import Literal

from pyomo_patterns.certificates import data
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.deadline import Deadline

Test = Callable[[list[int], float], list[int] | Literal["feasible", "undecided"]]
"""Searches for a point of some members, with at most about this effort. If there is none, it
returns those members that have a bearing on that."""

_ROUNDS = 4
"""The passes over the members whose tests were undecided."""

_GROWTH = 4.0
"""Each pass gives a test so many times the effort of the one before."""


def filtered(
    members: list[int], test: Test, effort: float, deadline: Deadline
) -> tuple[list[int], bool]:
    """A conflict among `members`, which conflict, and whether it is known to be minimal."""
    needed: set[int] = set()
    for _ in range(_ROUNDS):
        waiting, length = [member for member in members if member not in needed], 1
        while waiting and not deadline.passed:
            run = set(waiting[:length])
            verdict = test([member for member in members if member not in run], effort)
            if isinstance(verdict, list):
                members, left, length = verdict, set(verdict), 2 * len(run)
                waiting = [member for member in waiting if member in left]
            elif len(run) > 1:
                length = max(1, len(run) // 4)
            else:
                needed |= run if verdict == "feasible" else set()
                del waiting[0]
        effort *= _GROWTH
    return members, needed.issuperset(members)


def cited_rows(certificate: Certificate) -> set[int]:
    """The numbers of the constraints that a proof draws on."""
    cited: set[int | None] = set()
    for node in certificate._argument.nodes:
        parts: Sequence[object] = (*node.steps, node.ending)
        for part in parts:
            if isinstance(part, data.Step | data.Leaf):
                cited.update(term.row for term in part.sum.products)
                cited.update(term.row for term in part.sum.multiples)
            elif isinstance(part, data.ByRow | data.Restatement | data.Rounding):
                cited.add(part.row)
    return {row for row in range(len(certificate._statement.constraints)) if row in cited}
