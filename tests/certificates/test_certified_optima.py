"""A search's record becomes a certificate that verifies, and no longer does once it is changed."""

import itertools
import math
import pickle
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from certified_models import BOTH, FREE, as_json, build, edited, from_json, places

import pyomo_patterns as pp
from benchmarks import instances
from pyomo_patterns.certificates.certificate import dumps, loads
from pyomo_patterns.certificates.recording import ProofRecorder
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.search import portfolio
from pyomo_patterns.search.certifying import solve_and_record
from pyomo_patterns.search.context import LINEAR, QUICK_CONIC
from pyomo_patterns.search.plan import Plan


def wavy(x, y, lib=pyo):
    return lib.sin(5 * x + y) + (x - y) * (y + 0.5) + x / (y + 3) + abs(x - 0.3) + lib.exp(x * y)


def wavy_model(sense=pyo.minimize):
    return build(lambda x, y: int(sense) * wavy(x, y), BOTH, BOTH, below_a_line, sense=sense)


def below_a_line(x, y):
    return [x + y <= 1]


def least_on_grid():
    x, y = np.meshgrid(*[np.linspace(*BOTH, 801)] * 2)
    return wavy(x, y, np)[x + y <= 1].min()


def plants(seed=0, count=6):
    """Plants with a fixed charge and economies of scale. A free variable carries the cost."""
    charge, size = np.random.default_rng(seed).uniform(1, 3, (2, count)).tolist()
    m, each = pyo.ConcreteModel(), range(count)
    m.open, m.flow = pyo.Var(each, domain=pyo.Binary), pyo.Var(each, bounds=(0, None))
    m.fits = pyo.Constraint(each, rule=lambda m, i: m.flow[i] <= size[i] * m.open[i])
    m.demand = pyo.Constraint(expr=sum(m.flow.values()) == 0.45 * sum(size))
    costs = (charge[i] * m.open[i] + 2 * pyo.log(1 + m.flow[i]) + m.flow[i] ** 1.5 for i in each)
    m.cost = pyo.Var()
    m.carries = pyo.Constraint(expr=3 * m.cost >= sum(costs))
    m.o = pyo.Objective(expr=2 * m.cost)
    return m


def rugged():
    """Many local minima in four variables, so that no method does without a tree."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=BOTH)
    m.ball = pyo.Constraint(expr=sum(x[i] ** 2 + x[i] * x[(i + 1) % 4] for i in x) <= 6)
    waves = (pyo.sin(3 * x[i] - (i + 1) * x[(i + 1) % 4]) + 0.3 * x[i] * x[3 - i] for i in x)
    m.o = pyo.Objective(expr=sum(waves) + pyo.log(3 + x[0]))
    return m


def certified(model, **options):
    """The result, once its certificate has passed through a file and proves exactly its value."""
    result = pp.bound(model, **{"rel_gap": 1e-4} | options)
    assert pp.verify(loads(dumps(result.certificate)), model) == result.value
    return result


@pytest.fixture
def only(monkeypatch):
    """A function that leaves the search one method, so that no other closes the root first."""

    def choose(method):
        trial = portfolio.Trial(method, 0.01)
        monkeypatch.setattr(portfolio, "trials", lambda *arguments: iter([trial]))

    return choose


@pytest.mark.parametrize(("method", "sense"), [(LINEAR, pyo.maximize), (QUICK_CONIC, pyo.minimize)])
def test_each_method_proves_the_minimum_of_a_grid(method, sense, only):
    only(method)
    result, least = certified(wavy_model(sense), rel_gap=1e-3), least_on_grid()
    assert result.status == "optimal" and "leaves" in repr(result.certificate)
    value, incumbent = int(sense) * result.value, int(sense) * result.incumbent
    assert least - 0.01 < value <= min(least, incumbent) <= value + 1e-3 * abs(value)


@pytest.mark.parametrize("seed", range(30))
def test_integer_problems_agree_with_enumeration(seed, only):
    if seed % 3:
        only(LINEAR)
    instance = instances.small_problem(seed)
    for variable in instance["variables"]:
        variable["type"] = "I"
    ranges = [range(v["lb"], v["ub"] + 1) for v in instance["variables"]]
    x = np.array(list(itertools.product(*ranges)), float).T
    for row in instance["constraints"]:
        body = instances.polynomial(row["terms"], x)
        low, high = (body if end is None else end for end in (row["lb"], row["ub"]))
        x = x[:, (low - 1e-9 <= body) & (body <= high + 1e-9)]
    sign = 1 if instance["sense"] == "min" else -1
    optimum = np.min(sign * instances.polynomial(instance["objective"], x), initial=math.inf)
    result = certified(instances.to_model(instance))
    assert result.status == ("optimal" if x.size else "infeasible")
    assert sign * result.value == pytest.approx(optimum, rel=1e-4, abs=1e-6)
    assert sign * result.value <= optimum + 1e-12


@pytest.mark.parametrize("seed", range(30, 50))
def test_a_tree_of_lps_closes_the_gap_of_a_mixed_problem(seed, only):
    only(LINEAR)
    assert certified(instances.to_model(instances.small_problem(seed))).status in (
        "optimal",
        "infeasible",
    )


def test_every_reduction_of_the_search_is_followed(monkeypatch):
    calls = Counter()

    def counted(name):
        method = getattr(ProofRecorder, name)

        def wrapper(self, *arguments):
            calls[name, len(arguments)] += 1
            return method(self, *arguments)

        monkeypatch.setattr(ProofRecorder, name, wrapper)

    for name in ("narrowed", "derived", "split"):
        counted(name)
    monkeypatch.setattr(portfolio, "trials", lambda *_: iter([portfolio.Trial(LINEAR, 0.01)]))
    valley = build(lambda x, y: x**2 + y**2 - x * y + pyo.sin(4 * x) + pyo.cos(3 * y), FREE, FREE)
    for model in (plants(), plants(1, 10), valley, rugged()):
        assert certified(model).status == "optimal"
    # With a cutoff, it is by reduced costs; without, by an LP for the variable.
    assert calls.keys() == {("narrowed", 4), ("narrowed", 3), ("derived", 2), ("split", 2)}


def test_an_objective_in_integers_is_bounded_by_its_next_value():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(9), domain=pyo.Binary)
    m.apart = pyo.Constraint(range(9), rule=lambda m, i: m.x[i] + m.x[(i + 1) % 9] <= 1)
    m.o = pyo.Objective(expr=sum(m.x.values()) + 0.1, sense=pyo.maximize)
    result = certified(m, rel_gap=0)
    assert result.value == pytest.approx(4.1, abs=1e-12) and result.status == "optimal"
    assert "leaves" not in repr(result.certificate)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_no_three_squares_add_up_to_twenty_eight(sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Integers)
    m.squares = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == 28)
    m.o = pyo.Objective(expr=m.x[0], sense=sense)
    assert abs(pp.bound(m).value) < math.inf
    result = certified(m)
    assert (result.status, result.value, result.incumbent) == ("infeasible", sense * math.inf, None)


def test_rows_in_free_integers_are_rounded():
    def model(row):
        return build(lambda x, y: 3 * x - 6 * y, FREE, FREE, row, pyo.Integers)

    assert certified(model(lambda x, y: [2 * x - 2 * y == 1])).status == "infeasible"
    assert certified(model(lambda x, y: [1.5 * (x - 2 * y) >= 0.5])).value == pytest.approx(3)
    # A solver takes x = 2 y for feasible, though the exact row would be rounded past it.
    assert certified(model(lambda x, y: [1.5 * x - 3 * y >= 1e-17])).value == pytest.approx(0)


def test_decimals_that_hold_as_typed_are_not_called_infeasible():
    m = build(lambda x, y: x, (1, 1), (1, 1), lambda x, y: [0.1 * x + 0.2 * y == 0.3])
    result = certified(m)
    assert result.status == "optimal" and result.value == pytest.approx(1)


def test_crossed_bounds_an_unbounded_model_and_one_without_variables():
    assert certified(build(lambda x, y: x, (0.2, 0.8), domain=pyo.Integers)).status == "infeasible"
    result = certified(build(lambda x, y: x * y, FREE, (1, 2)))
    assert (result.status, result.value) == ("unbounded", -math.inf)
    m = pyo.ConcreteModel()
    m.o = pyo.Objective(expr=2.5)
    assert certified(m).value == pytest.approx(2.5)


def test_an_sos_constraint_counts():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 1))
    m.two = pyo.SOSConstraint(var=m.x, sos=2)
    m.o = pyo.Objective(expr=3 * m.x[0] + m.x[1] ** 2 + 2 * m.x[2] + 2.5 * m.x[3], sense="maximize")
    assert certified(m).value == pytest.approx(4.5, rel=1e-4)


def test_a_run_that_is_cut_short_has_a_certificate(only):
    only(LINEAR)
    m, bounds = rugged(), []
    graph = read_model(m, Limits()).graph
    for most in (1, 3, 8):
        outcome, recorder = solve_and_record(graph, Plan(Gaps(1e-9, 0), node_limit=most))
        bounds.append(pp.verify(recorder.certificate(outcome.bound), m))
        assert outcome.ending == "node_limit" and bounds[-1] == outcome.bound
    assert -math.inf < bounds[0] < bounds[2] < outcome.best.value
    with pytest.raises(ValueError, match="proves only"):
        recorder.certificate(outcome.best.value)
    assert certified(m, time_limit=0).status == "time_limit"


@pytest.mark.parametrize("step", ["propagated", "bounded", "split"])
def test_an_interrupt_leaves_a_certificate(step, only, monkeypatch):
    only(LINEAR)
    record, left = getattr(ProofRecorder, step), iter(range(6))

    def interrupted(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        record(*arguments)

    monkeypatch.setattr(ProofRecorder, step, interrupted)
    result = certified(rugged())
    assert result.status == "interrupted" and -math.inf < result.value < result.incumbent


def test_the_gaps_and_the_other_options(capsys):
    m = plants()
    loose, tight = certified(m, rel_gap=None, abs_gap=0.5, tee=True), certified(m, rel_gap=1e-6)
    assert "incumbent" in capsys.readouterr().out and m.cost.value is None
    assert loose.incumbent - 0.5 <= loose.value <= tight.value <= tight.incumbent
    assert tight.value == pytest.approx(tight.incumbent, rel=1e-6)
    copy = pickle.loads(pickle.dumps(tight))
    assert (pp.verify(copy.certificate, m), copy.incumbent) == (tight.value, tight.incumbent)
    m.dear = pyo.Constraint(expr=m.cost**3 >= 1000)
    assert certified(m, targets=[m.o, m.carries]).value <= tight.incumbent < 20
    with pytest.raises(pp.PatternsError, match="patterns does not go with rel_gap"):
        pp.bound(m, rel_gap=0.1, patterns="chain")
    with pytest.raises(pp.PatternsError, match="abs_gap must be a number of at least 0"):
        pp.bound(m, abs_gap=-1)


def _changes(document):
    """Each kind of forgery, and the cause for which it must be refused."""
    nodes, variables = document["nodes"], document["variables"]
    yield document | {"nodes": nodes[:-1]}, "a leaf of its tree is missing"
    yield document | {"bound": document["bound"] + 0.01}, "does not prove|better than its cutoff"
    for path, item in places(document):
        if path[-1] == "split":
            yield edited(document, (*path, 2), item[2] + 1), "leaves a gap"
            if not variables[item[0]]["integer"]:
                whole = [item[0], math.floor(item[1]), math.floor(item[1]) + 1]
                yield edited(document, path, whole), "which is continuous"
        elif item == "cutoff":
            yield edited(document, (*path[:-1], 1), document["bound"] - 1e-9), "than its cutoff"
        elif item == "enclosure":
            step = next(step for place, step in places(document) if place == path[:-1])
            moved = step[3][0] + (0.1 if step[2] == ">=" else -0.1)
            yield edited(document, (*path[:-1], 3, 0), moved), "enclosure of .* not confirmed"
        elif item == "log":
            yield edited(document, path, "log10"), "not proven|not confirmed"


def test_a_changed_tree_is_refused(only, tmp_path):
    only(LINEAR)
    document, seen = as_json(certified(rugged(), rel_gap=0.05).certificate, tmp_path), Counter()
    for changed, cause in _changes(document):
        seen[cause] += 1
        if seen[cause] > 2:
            continue
        with pytest.raises(pp.CertificateError, match=cause):
            pp.verify(from_json(changed, tmp_path))
    assert len(seen) == 7
