"""The range of a polynomial on [0, 1]^n by each method, and its width ratio nu."""

import math
import time
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from benchmarks.paper import sets
from pyomo_patterns.algebra.problem import Problem
from pyomo_patterns.backends.program import Request
from pyomo_patterns.patterns.catalogue import canonical_name
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.relaxation.pipeline import relax
from pyomo_patterns.relaxation.relaxed import Settings
from pyomo_patterns.search.plan import Plan
from pyomo_patterns.search.solve import solve

ALL_FOUR = "ML+AC+CH+SC"
FAMILIES = ("ML", "CH", "SC", "ML+AC", "ML+CH", "CH+SC", ALL_FOUR)
RELAXATIONS = (*FAMILIES, "auto")

TRUE = "true"
"""Values that are attained, and proven optimal to within `GAP`."""

SCIP_POINT, SCIP_BOUND = "SCIP point", "SCIP bound"

GAP = 1e-6
SCIP_SECONDS = 2


class Row(NamedTuple):
    set: str
    vector: int
    method: str
    minimum: float
    maximum: float
    nu: float
    cpu_seconds: float


def methods(with_scip):
    scip = (SCIP_POINT, SCIP_BOUND) if with_scip and find_spec("pyscipopt") else ()
    return (*RELAXATIONS, TRUE, *scip)


def measure(name, vector, method):
    """Minimise f and -f. The singletons' width is the sum of |f_alpha| over alpha != 0."""
    started = time.process_time()
    least = _LEAST.get(method) or partial(_by_family, method)
    minimum, maximum = least(name, vector, 1), -least(name, vector, -1)
    trivial = sum(abs(c) for monomial, c in sets.objective(name, vector).items() if monomial)
    seconds = round(time.process_time() - started, 4)
    return Row(name, vector, method, minimum, maximum, (maximum - minimum) / trivial, seconds)


def _problem(name, vector, sign):
    size = len(sets.SETS[name][0])
    objective = {monomial: sign * c for monomial, c in sets.objective(name, vector).items()}
    names = tuple(f"x{i + 1}" for i in range(size))
    return Problem(names, np.zeros(size), np.ones(size), np.zeros(size, bool), objective)


@cache
def _assembled(name, family):
    """A named family depends on the support alone, so all objectives share its assembly."""
    settings = Settings([canonical_name(part) for part in family.split("+")])
    return relax(_problem(name, 0, 1), settings, solve=False)


def _by_family(family, name, vector, sign):
    relaxed = _assembled(name, family)
    objective = relaxed.frame.polynomial(_problem(name, vector, sign).objective, binaries=())
    relaxed = replace(relaxed, lifting=relaxed.lifting.with_objective(objective))
    return relaxed.solved(Request(), "clarabel").bound


def _by_auto(name, vector, sign):
    return relax(_problem(name, vector, sign), Settings()).bound


def _by_search(name, vector, sign):
    outcome = solve(_problem(name, vector, sign), Plan(Gaps(GAP, GAP)))
    if outcome.ending != "optimal":
        raise SystemExit(f"The search on {name}, vector {vector}, ended as {outcome.ending}.")
    return outcome.best.value


@cache
def _scip(name, vector, sign):
    """SCIP's best value and its bound, after at most `SCIP_SECONDS` of CPU time."""
    import pyscipopt

    problem, scip = _problem(name, vector, sign), pyscipopt.Model()
    scip.hideOutput()
    scip.setParams({"limits/time": SCIP_SECONDS, "timing/clocktype": 1, "limits/absgap": GAP})
    x, value = [scip.addVar(lb=0, ub=1) for _ in problem.names], scip.addVar(lb=None)
    terms = (c * math.prod(x[v] for v in monomial) for monomial, c in problem.objective.items())
    scip.addCons(pyscipopt.quicksum(terms) <= value)
    scip.setObjective(value)
    scip.optimize()
    return scip.getPrimalbound(), scip.getDualbound()


_LEAST = {
    "auto": _by_auto,
    TRUE: _by_search,
    SCIP_POINT: lambda *task: _scip(*task)[0],
    SCIP_BOUND: lambda *task: _scip(*task)[1],
}
