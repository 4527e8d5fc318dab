"""Each reduction and separator is held to what it declares, on sampled points."""

import math
from functools import cache

import numpy as np
import pytest
from random_expressions import lifted
from structured_models import FAMILIES, case_of

import pyomo_patterns as pp
from pyomo_patterns.certificates.recording import ProofRecorder
from pyomo_patterns.core.ledger import Ledger
from pyomo_patterns.core.parts import Demand, Keeps, Part
from pyomo_patterns.core.recorder import NO_RECORDER
from pyomo_patterns.limits import Limits
from pyomo_patterns.lp.cuts.base import separators
from pyomo_patterns.lp.root import RootLoop
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.points.goal import Gaps, Goal
from pyomo_patterns.points.local_search import LocalSearch, Point
from pyomo_patterns.reductions.reduced_costs import ReducedCosts
from pyomo_patterns.reformulation.rows import with_definition_rows

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as `solve` silences NumPy

DEMANDS = {
    "all, as continuous": Demand(Keeps.ALL, integrality=False),
    "all": Demand(Keeps.ALL),
    "under a cutoff": Demand(Keeps.UNDER_CUTOFF),
    "an optimum": Demand(Keeps.AN_OPTIMUM),
    "certified": Demand(Keeps.UNDER_CUTOFF, certificate=True),
}


def all_parts(kind=Part):
    separators()
    for own in kind.__subclasses__():
        yield from all_parts(own) if own.__subclasses__() else [own]


@cache
def run(family, demand, seed):
    """The root's loop with every part that meets the demand, and the points that it must keep."""
    case = case_of(family, seed)
    reading = read_model(case.model(), Limits())
    points, values = (case if demand.integrality else case._replace(integer=range(0))).samples(3000)
    order = np.argsort(values)
    points = points[order][:, [variable.index() for variable in reading.variables]]
    problem = with_definition_rows(reading.graph)
    goal = Goal(LocalSearch(problem), Gaps(0.0, 0.0))
    if demand.keeps != Keeps.ALL:
        points = points[: 1 + len(points) // 20]
        goal.search.best = Point(values[order[len(points) - 1]] + 1e-6, None)
    recorder = ProofRecorder(reading.graph) if demand.certificate else NO_RECORDER
    recorder.start(problem)
    loop = RootLoop(problem, goal, Limits(), Ledger(), demand, recorder)
    loop.reduce_rows()
    loop.tighten_without_lp()
    loop.lp.bound(loop.root)
    loop.tighten_by_lp(0.05)
    result = loop.lp.bound(loop.root)
    recorder.bounded(loop.root, result.bound, result.proof)
    if result.slopes is not None:
        loop.apply(ReducedCosts(loop, loop.root, result), loop.root)
    chosen = [*points[:20], *points[:: 1 + len(points) // 20]]
    whole = [np.array(lifted(reading.graph, point.tolist()), float) for point in chosen]
    return loop, max(loop.root.bound, result.bound), whole, values.min(), case


def holds(body, value_of):
    terms = [float(c) * value_of(monomial) for monomial, c in body.items()]
    return sum(terms) >= -1e-12 * (1 + sum(map(abs, terms)))


@pytest.mark.parametrize("part", list(all_parts()), ids=lambda part: part.__name__)
def test_a_part_declares_what_it_guarantees(part):
    assert part.name and part.keeps in Keeps
    assert {part.needs_integrality, part.checkable} <= {False, True}


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
@pytest.mark.parametrize("name", DEMANDS)
def test_the_parts_keep_what_they_declare(family, name):
    demand = DEMANDS[name]
    for seed in range(2):
        loop, bound, points, least, case = run(family, demand, seed)
        assert bound <= least + 1e-9
        atoms, cuts = loop.lp.program.atoms, loop.lp.cuts()
        assert all(demand.admits(cut.reason) for cut in cuts)
        for x in points if demand.keeps != Keeps.AN_OPTIMUM else ():
            assert (loop.root.lower - 1e-9 <= x).all() and (x <= loop.root.upper + 1e-9).all()
            columns = dict(zip(atoms.assembly.monomials, atoms.columns_at(x), strict=True))
            for row in loop.problem.constraints:
                assert holds(row.body, lambda m, x=x: math.prod(x[list(m)])), row.name
            for cut in cuts:
                assert holds(cut.body, columns.get), cut.reason.name
        if demand.certificate:
            proven = min(loop.recorder.bound, loop.goal.value)
            assert proven >= min(bound, loop.goal.value) - 1e-9
            assert pp.verify(loop.recorder.certificate(proven), case.model()) == proven


@pytest.mark.parametrize("name", ["all, as continuous", "all", "certified"])
def test_exactly_the_separators_that_meet_a_demand_find_cuts(name):
    demand = DEMANDS[name]
    ledgers = [run(family, demand, seed)[0].ledger for family in FAMILIES for seed in range(2)]
    fired = {part for ledger in ledgers for part, own in ledger.accounts.items() if own.successes}
    for kind in separators():
        assert (kind.name in fired) == demand.admits(kind), kind.name
