"""polypat.relax and its handle, as a user meets them."""

import gc
import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentSet
from relaxing import PAPER, file_optimum, on_box, printed, relax, relaxed_copy

import pyomo_patterns as pp

MINIMUM = -2 / 27**0.5
"""Of x^3 - x y on the box below, at y = 1."""


def cubic():
    return on_box(lambda x, y: x**3 - x * y, x=(0, 2), y=(-1, 1))


def with_blocks():
    m = on_box(lambda x, y: x + y, pyo.maximize, x=(0, 4), y=(0, 4))
    m.b = pyo.Block([1, 2])
    m.b[1].c = pyo.Constraint(expr=m.x**2 + m.x <= 2)
    m.b[2].c = pyo.Constraint(expr=m.y**2 + m.y <= 6)
    m.linear = pyo.Constraint(expr=m.x - m.y <= 1)
    return m


def active(model):
    return list(model.component_data_objects((pyo.Constraint, pyo.Objective), active=True))


@pytest.mark.parametrize("cuts", ["tight", "static", "none"])
def test_the_result_is_linear_and_the_original_is_kept(cuts):
    m = with_blocks()
    expression = m.cost.expr
    relax(m, cuts=cuts)
    r = pp.relaxation(m)
    assert all(c.expr.polynomial_degree() <= 1 for c in active(m))
    assert m.linear.active and r.objective.active and r.objective.sense == pyo.maximize
    assert not (m.cost.active or m.b[1].c.active) and m.cost.expr is expression
    assert (r.bound is None) == (cuts != "tight")


def test_the_cuts_modes_are_ordered(tmp_path):
    none, static, tight = (
        file_optimum(relaxed_copy(cubic(), patterns=PAPER, cuts=cuts), tmp_path / "m.lp")
        for cuts in ("none", "static", "tight")
    )
    assert none < static - 0.1 and MINIMUM - 0.02 < static <= tight
    assert tight == pytest.approx(MINIMUM)


def test_the_handle(solver_named):
    m = cubic()
    relax(m, patterns=PAPER)
    r = pp.relaxation(m)
    solver_named("highs").solve(m)
    assert MINIMUM - 1e-6 <= r.bound <= MINIMUM
    assert pyo.value(r.moment(m.x**3 - m.x * m.y)) == pytest.approx(pyo.value(r.objective))
    assert pyo.value(r.moment(2 * m.x + 1)) == pytest.approx(2 * m.x.value + 1)
    assert {pattern.name for pattern in r.patterns} == {"multilinear", "axis_chain"}
    assert all(word in str(r) for word in ("patterns", "moments", "rows", "bound", "seconds"))
    with pytest.raises(pp.PatternsError, match=r"no moment for y\^9"):
        r.moment(m.y**9)
    with pytest.raises(pp.PatternsError, match="not one of this model's"):
        r.moment(cubic().x)
    with pytest.raises(pp.PatternsError, match="not relaxed"):
        pp.relaxation(cubic())


@pytest.mark.filterwarnings("ignore::pyomo_patterns.AccuracyWarning")
@pytest.mark.parametrize("patterns", ["singleton", "chain", "auto"])
def test_the_users_variables_get_values(patterns, solver_named):
    m = on_box(lambda x, y, z: x**2 * y - z**3, x=(1, 2), y=(1e7, 2e7), z=(3, 3))
    relax(m, patterns=patterns)
    solver_named("highs").solve(m)
    assert all(v.lb <= v.value <= v.ub for v in (m.x, m.y, m.z))


def test_a_binarys_powers_are_the_binary():
    m = on_box(lambda b: b**5 - 3 * b**2 + b, b=(0, 1))
    m.b.domain = pyo.Binary
    relax(m, patterns="singleton")
    assert pp.relaxation(m).bound == pytest.approx(-1)
    assert m.b.is_binary()


def test_bound_and_create_using_leave_the_model_alone():
    m = cubic()
    before = printed(m)
    patterns = [pp.Chain(m.x, 3), pp.Multilinear([m.x, m.y])]
    twin = relaxed_copy(m, patterns=patterns, targets=(c for c in [m.cost]))
    assert pp.relaxation(twin).bound == pp.bound(m, patterns=patterns).value
    assert pp.relaxation(twin).bound == pytest.approx(MINIMUM, abs=1e-6)
    assert printed(m) == before


@pytest.mark.parametrize(
    "choose", [lambda m: m.b[1], lambda m: [m.b[1].c, m.linear], lambda m: ComponentSet([m.b[1]])]
)
def test_targets(choose):
    m = with_blocks()
    relax(m, patterns="chain", targets=choose(m))
    assert not m.b[1].c.active and m.b[2].c.active and m.cost.active
    assert pp.relaxation(m).bound == pytest.approx(5)
    relax(m, patterns="chain", targets=m.b[:].c)
    assert not (m.b[1].c.active or m.b[2].c.active)
    assert pp.relaxation(m).bound == pytest.approx(3)


def test_an_objective_outside_the_targets_has_no_bound():
    m = cubic()
    m.c = pyo.Constraint(expr=m.x * m.y <= 1)
    relax(m, targets=m.c)
    assert m.cost.active and pp.relaxation(m).bound is None


def test_one_block_of_a_model():
    m = with_blocks()
    relax(m.b[1], patterns="chain")
    assert not m.b[1].c.active and m.b[2].c.active
    assert pp.relaxation(m.b[1]).bound is None


def test_reverse_restores_the_model():
    m = with_blocks()
    m.b[2].c.deactivate()
    before = printed(m)
    token = relax(m)
    for other in (m.clone(), cubic()):
        with pytest.raises(pp.PatternsError):
            relax(other, reverse=token)
    assert printed(relaxed_copy(m, reverse=token)) == before
    relax(m, reverse=token)
    assert printed(m) == before
    with pytest.raises(pp.PatternsError, match="nothing to reverse"):
        relax(m, reverse=token)


def test_a_second_application_replaces_the_first():
    m = cubic()
    relax(m, patterns="singleton")
    assert pp.bound(m, patterns=PAPER).value == pytest.approx(MINIMUM, abs=1e-6)
    relax(m, patterns=PAPER)
    assert printed(m) == printed(relaxed_copy(cubic(), patterns=PAPER))


def test_a_second_application_respects_what_the_user_withdrew():
    m = cubic()
    m.c = pyo.ConstraintList()
    m.c.add(m.x**2 >= 1)
    relax(m, patterns=PAPER)
    m.c.deactivate()
    pp.relaxation(m).objective.deactivate()
    m.other = pyo.Objective(expr=m.x**2)
    relax(m, patterns=PAPER)
    assert pp.relaxation(m).bound == pytest.approx(0, abs=1e-6)
    assert not m.c[1].active and not m.cost.active


def test_a_second_application_does_not_orphan_the_users_rows():
    m = cubic()
    relax(m, patterns=PAPER)
    m.own = pyo.Constraint(expr=pp.relaxation(m).moment(m.x * m.y) <= 0)
    before = printed(m)
    with pytest.raises(pp.PatternsError, match="in place of its moment"):
        relax(m)
    assert printed(m) == before


@pytest.mark.parametrize(("side", "bound"), [(1, None), (3, math.inf)])
def test_no_objective(side, bound, tmp_path):
    m = on_box(x=(0, 2), y=(-1, 1))
    m.c = pyo.Constraint(expr=m.x * m.y >= side)
    relax(m)
    assert pp.relaxation(m).objective is None and pp.relaxation(m).bound == bound
    assert (file_optimum(m, tmp_path / "m.lp") is None) == (bound == math.inf)


def test_a_linear_model_keeps_its_optimum(tmp_path):
    m = on_box(lambda x, y: 2 * x + y + 1, x=(0, None), y=(0, None))
    m.c = pyo.Constraint(expr=m.x + m.y >= 3)
    relax(m)
    assert m.c.active and not pp.relaxation(m).patterns
    assert pp.relaxation(m).bound == pytest.approx(4) == file_optimum(m, tmp_path / "m.lp")


def test_names_that_collide_with_ours(tmp_path):
    def build():
        m = on_box(lambda p, x, x_2: p**2 + x**2 * x_2 - x, polypat=(1, 2), x=(0, 1), x_2=(1, 2))
        relax(m, patterns="moment")
        return m

    m = build()
    assert m.polypat.is_variable_type() and printed(m) == printed(build())
    written = file_optimum(m, tmp_path / "m.lp", labels=True)
    assert written == pytest.approx(pp.relaxation(m).bound, abs=1e-5)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_a_handle_of_its_own(copy, tmp_path):
    m = cubic()
    relax(m)
    twin = copy(m)
    r = pp.relaxation(twin)
    assert r.bound == pp.relaxation(m).bound
    assert r.objective.model() is twin and r.moment(twin.x * twin.y) is not None
    assert file_optimum(twin, tmp_path / "m.lp") == pytest.approx(r.bound, abs=1e-5)
    twin.x.setlb(-3)
    relax(twin)
    assert pp.relaxation(twin).bound < -29 and pp.relaxation(m).bound > -1


def test_a_handle_keeps_a_nameless_copy_alive():
    r = pp.relaxation(relaxed_copy(with_blocks(), patterns="chain"))
    gc.collect()
    assert r.bound == pytest.approx(3)


@pytest.mark.parametrize("treatment", ["keep", "drop"])
def test_nonpolynomial_constraints(treatment):
    m = cubic()
    m.wave = pyo.Constraint(expr=pyo.sin(m.x) <= m.y)
    token = relax(m, patterns=PAPER, nonpolynomial=treatment)
    assert m.wave.active == (treatment == "keep")
    assert pp.relaxation(m).bound == pytest.approx(MINIMUM, abs=1e-6)
    relax(m, reverse=token)
    assert m.wave.active


def test_no_time_still_gives_a_valid_bound(tmp_path):
    m = cubic()
    assert pp.bound(m, patterns=PAPER, time_limit=0).status == "time_limit"
    relax(m, patterns=PAPER, time_limit=0)
    assert -2.1 < pp.relaxation(m).bound <= file_optimum(m, tmp_path / "m.lp") <= MINIMUM
