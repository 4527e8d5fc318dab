"""``polypat.clarabel``, on problems whose solutions are known in closed form."""

import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import pyomo_patterns as pp

conic = pmo.conic

# Each cone, as a function of a variable t, with the extreme t in it and the sense that finds it.
CONES = {
    "quadratic": (lambda t: conic.quadratic.as_domain(t, [3, 4]), 5, 1),
    "rotated": (lambda t: conic.rotated_quadratic.as_domain(t, 2, [3, 4]), 25 / 4, 1),
    "exponential": (lambda t: conic.primal_exponential.as_domain(t, 2, 3), 2 * math.exp(1.5), 1),
    "dual exponential": (
        lambda t: conic.dual_exponential.as_domain(t, 3, -2),
        2 * math.exp(-2.5),
        1,
    ),
    "power": (lambda t: conic.primal_power.as_domain(16, 81, [t], 0.25), 54, -1),
    "long power": (lambda t: conic.primal_power.as_domain(t, 1, [3, 4], 0.5), 25, 1),
    "dual power": (lambda t: conic.dual_power.as_domain(4, 60.75, [t], 0.25), 54, -1),
    "mean": (lambda t: conic.primal_geomean.as_domain([1, 2, 4], t), 2, -1),
    "mean of one": (lambda t: conic.primal_geomean.as_domain([3], t), 3, -1),
    "dual mean": (lambda t: conic.dual_geomean.as_domain([1, 2, 4], t), 6, -1),
}


def solve(block, **arguments):
    return pyo.SolverFactory("polypat.clarabel").solve(block, **arguments)


def with_variable(sense=1, **bounds):
    block = pmo.block()
    block.t = pmo.variable(**bounds)
    block.objective = pmo.objective(block.t, sense=sense)
    block.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    return block


@pytest.mark.parametrize("name", CONES)
def test_each_cone_and_its_dual(name):
    build, extreme, sense = CONES[name]
    block = with_variable(sense)
    block.cone = build(block.t)
    results = solve(block)
    assert results.solver.termination_condition == "optimal"
    assert block.t.value == pytest.approx(extreme, rel=1e-5)
    assert results.problem.lower_bound == pytest.approx(extreme, rel=1e-5)
    # The optimum is homogeneous in the constants, so their duals add up to it.
    assert sum(block.dual[row] * row.rhs for row in block.cone.c) == pytest.approx(
        extreme, rel=1e-3
    )


@pytest.mark.parametrize("side", [1, 2, 3, 5])
def test_the_least_eigenvalue_and_its_vector(side):
    matrix = np.random.default_rng(side).normal(size=(side, side))
    matrix += matrix.T
    places = [(i, j, 1 if i == j else 2**0.5) for j in range(side) for i in range(j, side)]
    block = with_variable(pmo.maximize)
    entries = [scale * matrix.item(i, j) - int(i == j) * block.t for i, j, scale in places]
    block.cone = conic.svec_psdcone.as_domain(entries)
    solve(block)
    values, vectors = np.linalg.eigh(matrix)
    assert block.t.value == pytest.approx(values[0], abs=1e-6)
    expected = [-scale * vectors[i, 0] * vectors[j, 0] for i, j, scale in places]
    assert block.dual[block.cone.q] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("sense", [1, -1])
def test_duals_have_the_signs_that_highs_gives(sense):
    def fill(m, variable, constraint, objective):
        m.x, m.y, m.z, m.w = (variable() for _ in range(4))
        m.a = constraint(expr=pyo.inequality(-9, m.x + 2 * m.y + 1, 7))
        m.b = constraint(expr=m.x - m.y + m.z >= 4)
        m.c = constraint(expr=m.z + m.w == 3)
        m.objective = objective(expr=sense * (2 * m.w - m.x - 5 * m.y + 4), sense=sense)
        return m

    k = fill(pmo.block(), lambda: pmo.variable(lb=0, ub=5), pmo.constraint, pmo.objective)
    k.dual, k.rc = (pmo.suffix(direction=pmo.suffix.IMPORT) for _ in range(2))
    m = fill(pyo.ConcreteModel(), lambda: pyo.Var(bounds=(0, 5)), pyo.Constraint, pyo.Objective)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    solve(k)
    pyo.SolverFactory("highs").solve(m)
    assert k.objective() == pytest.approx(m.objective())
    assert [k.dual[c] for c in (k.a, k.b, k.c)] == pytest.approx(
        [m.dual[c] for c in (m.a, m.b, m.c)]
    )
    assert k.rc[k.w] == pytest.approx(m.rc[m.w])


def test_parameters_fixed_variables_matrices_and_inactive_parts():
    block = with_variable()
    block.p, block.s = pmo.parameter(3), pmo.variable(value=4, fixed=True)
    block.u = pmo.variable()
    block.rows = pmo.matrix_constraint(np.array([[2.0, 0.0]]), rhs=6, x=[block.u, block.t])
    block.cone = conic.quadratic(block.t, [block.u, block.s])
    block.high = pmo.constraint(block.t >= 2 * block.p)
    results = solve(block, load_solutions=False)
    assert block.t.value is None
    block.load_solution(results.solution(0))
    assert block.t.value == pytest.approx(6)
    block.high.deactivate()
    solve(block)
    assert block.t.value == pytest.approx(5)


def test_other_endings_load_nothing():
    for block, arguments, ending in [
        (with_variable(), {}, "unbounded"),
        (with_variable(lb=1, ub=0), {}, "infeasible"),
        (with_variable(lb=1, ub=9), {"options": {"max_iter": 1}}, "maxIterations"),
        (with_variable(lb=1, ub=9), {"timelimit": 0}, "maxTimeLimit"),
    ]:
        assert solve(block, **arguments).solver.termination_condition == ending
        assert block.t.value is None


@pytest.mark.parametrize(
    ("part", "words"),
    [
        (lambda b: pmo.constraint(b.t**2 <= 1), "not linear"),
        (lambda b: pmo.constraint(b.t * pmo.parameter() <= 1), "cannot be evaluated"),
        (lambda b: pmo.constraint(b.t * math.nan <= 1), "not finite"),
        (lambda b: pmo.objective(b.t), "several"),
        (lambda b: pmo.sos1([b.t]), "SOS"),
        (lambda b: conic.svec_psdcone([b.t, b.t]), "triangle"),
        (lambda b: conic.primal_power(b.t, b.t, [b.t], 2), "alpha"),
    ],
)
def test_what_clarabel_cannot_take(part, words):
    block = with_variable(lb=0)
    block.part = part(block)
    with pytest.raises(pp.PatternsError, match=words):
        solve(block)


def test_bad_arguments():
    for block, arguments, words in [
        (pyo.ConcreteModel(), {}, "kernel"),
        (with_variable(domain=pmo.Binary), {}, "integer"),
        (with_variable(), {"options": {"max_itr": 3}}, "max_iter"),
        (with_variable(), {"options": {"max_iter": "many"}}, "max_iter"),
        (with_variable(), {"timelimt": 3}, "timelimit"),
    ]:
        with pytest.raises(pp.PatternsError, match=words):
            solve(block, **arguments)
