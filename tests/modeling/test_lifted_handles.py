"""The handle, the separator and the conic model, with functions, cutoffs and a lean LP."""

import math
import pickle
from functools import partial
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from relaxing import on_box, relax

import pyomo_patterns as pp

FREE = (None, None)


def quotient():
    m = on_box(lambda x, y: x / y + pyo.sqrt(y) - x * y + x**2, x=(0, 2), y=(1, 4))
    m.row = pyo.Constraint(expr=x_log(m) <= 1)
    return m


def x_log(m):
    return m.x * pyo.log(m.x + m.y)


def wave():
    return on_box(lambda x, y: pyo.sin(3 * x) + abs(x - y) + pyo.exp(y) / 4, x=(0, 3), y=(-1, 1))


def valley():
    """Its minimum is 1, at (2, -1), and only a cutoff gives it bounds."""
    return on_box(lambda x, y: (x - 2) ** 2 + (x * y + 2) ** 2 + (y + 1) ** 2 + 1, x=FREE, y=FREE)


def peak():
    m = valley()
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pyo.maximize
    return m


def grid_minimum(build):
    m, best = build(), math.inf
    axes = [np.linspace(*(v.bounds if v.has_lb() else (-4, 4)), 25) for v in (m.x, m.y)]
    for m.x.value, m.y.value in product(*axes):
        if all(row.slack() >= 0 for row in m.component_data_objects(pyo.Constraint)):
            best = min(best, m.cost.sense * m.cost())
    return best


def relaxed(build, **options):
    relax(m := build(), **options)
    return m, pp.relaxation(m)


def stored(m):
    return pickle.loads(pickle.dumps(m))


@pytest.mark.parametrize("build", [quotient, wave, valley, peak])
def test_every_form_of_every_copy_has_the_bound(build):
    original, first = relaxed(build, effort="low")
    said, best = str(first), grid_minimum(build)
    for m in (stored(original), original.clone(), original):
        r = pp.relaxation(m)
        assert (r.bound, r.cutoff, str(r)) == (first.bound, first.cutoff, said)
        assert [v.name for v in r.variables] == [v.name for v in first.variables]
        assert all(v < len(r.variables) for p in r.patterns for e in p.exponents for v in e)
        conic = r.conic_model()
        pyo.SolverFactory("polypat.clarabel").solve(conic)
        result = pp.Separator(m, max_rounds=3).solve()
        assert result.status in ("optimal", "round_limit")
        assert m.cost.sense * result.bound <= best
        assert [result.bound, conic.objective()] == pytest.approx([r.bound] * 2, abs=1e-3)


def test_moments_of_quotients_roots_and_functions():
    m, r = relaxed(quotient)
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(r.moment(m.cost.expr)) == pytest.approx(r.objective())
    assert pyo.value(r.moment(x_log(m))) <= 1 + 1e-6
    ratio = m.polypat.defined["x/y"]
    assert pyo.value(r.moment(1 + 3 * m.x / m.y)) == pytest.approx(1 + 3 * ratio.value)
    assert pyo.value(r.moment(m.x / m.y * m.y)) == pytest.approx(m.x.value, abs=1e-6)
    with pytest.raises(pp.PatternsError, match="that the model lacks"):
        r.moment(m.y / m.x)


@pytest.mark.parametrize("oracle", ["eigen", "sos", "lp"])
def test_the_separator_brings_back_what_a_lean_lp_left_out(oracle):
    """Another multilinear objective gets its minimum, which lies at a vertex."""

    def multilinear(seed, *variables):
        weights = iter(np.random.default_rng(seed).integers(1, 9, 64).tolist())
        subsets = product(*((1, -v) for v in variables))
        return sum((next(weights) - 4.5) * math.prod(subset) for subset in subsets)

    m = on_box(partial(multilinear, 0), **dict.fromkeys("uvwxyz", (-1, 1)))
    relax(m, effort="low")
    r = pp.relaxation(m)
    r.objective.expr = r.moment(multilinear(1, *r.variables))
    minimum = min(multilinear(1, *vertex) for vertex in product((-1, 1), repeat=6))
    pyo.SolverFactory("highs").solve(m)
    assert r.objective() < minimum - 1
    result = pp.Separator(m, oracle=oracle, tolerance=1e-6).solve()
    assert result.status == "optimal"
    assert minimum - 1e-4 <= result.bound <= minimum


@pytest.mark.parametrize(("build", "sign"), [(valley, "<="), (peak, ">=")])
def test_the_handle_says_that_it_relies_on_a_cutoff(build, sign):
    m, r = relaxed(build)
    assert 1 <= m.cost.sense * r.cutoff <= 1.1
    assert f"only where cost {sign} {r.cutoff:.10g}" in str(r)
    assert relaxed(wave)[1].cutoff is None


@pytest.mark.parametrize("copy", [lambda m: m, stored, lambda m: m.clone()])
@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.polypat.objective.set_value(m.x),
        lambda m: m.polypat.objective.set_sense(pyo.maximize),
        lambda m: m.polypat.objective.deactivate(),
        lambda m: (m.polypat.objective.deactivate(), setattr(m, "new", pyo.Objective(expr=m.x))),
    ],
)
def test_under_a_cutoff_another_objective_is_stale(change, copy):
    m = copy(relaxed(valley, effort="low")[0])
    change(m)
    for use in (lambda: pp.relaxation(m).bound, pp.Separator(m).solve):
        with pytest.raises(pp.PatternsError, match=r"cutoff.*objective has changed"):
            use()


@pytest.mark.parametrize("build", [valley, peak])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_row_that_leaves_no_point_below_the_cutoff_proves_no_infeasibility(build, domain):
    m, r = relaxed(build, effort="low")
    m.n = pyo.Var(domain=domain, bounds=(3, 4))
    m.far = pyo.Constraint(expr=m.x == m.n)
    result = pp.Separator(m).solve()
    assert (result.status, result.bound) == ("inaccurate", r.cutoff)
    assert "cutoff" in result.message


def test_the_printed_handle_explains_itself():
    _, r = relaxed(quotient, patterns="ML+AC")
    lines = dict(line.split(maxsplit=1) for line in str(r).splitlines()[1:])
    assert lines["bound"] == f"cost >= {r.bound:.10g} at every feasible point, proven"
    assert "new variables, for products and powers such as" in lines["moments"]
    assert "x/y" in lines["defined"]
    assert "cost &gt;=" in r._repr_html_()
