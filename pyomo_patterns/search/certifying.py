"""A global optimum with its proof.

The ordinary search finds the best point first, with all its reductions. A second search starts
from that point and records its steps, so its tree holds no node that was only needed to find one.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.certificates.recording import ProofRecorder
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.search.plan import Plan
from pyomo_patterns.search.solve import Outcome, solve

_FIRST_SHARE = 0.25
"""Of the time limit, for the first search. One that needs more leaves little hope for a proof.
This is a limit on the clock, so a certificate may differ between runs in which it is reached."""


def solve_and_record(
    graph: Problem, plan: Plan, log: Callable[[str], None] | None = None
) -> tuple[Outcome, ProofRecorder]:
    """The outcome, whose bound is what the recorder has a certificate for."""
    recorder, say = ProofRecorder(graph), log or (lambda line: None)
    say("Searching for the best point.")
    early = Deadline.after(_FIRST_SHARE * plan.deadline.remaining)
    first = solve(graph, replace(plan, deadline=early), log)
    if first.ending in ("unbounded", "interrupted", "memory_limit"):
        return replace(first, bound=-math.inf), recorder

    say("\nSearching again, with a record of each step.")
    second = solve(graph, replace(plan, start=first.best.x, recorder=recorder), log)
    best = min(second.best, first.best, key=lambda point: point.value)
    bound = min(second.bound, best.value)
    if best.value - bound <= plan.gaps.tolerance(best.value):
        second = replace(second, ending="optimal", message="")
    return replace(second, best=best, bound=bound), recorder
