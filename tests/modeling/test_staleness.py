"""A bound is reported only while the model is one that it holds for."""

import pickle

import pyomo.environ as pyo
import pytest
from relaxing import PAPER, on_box, relax

import pyomo_patterns as pp


def relaxed():
    m = on_box(x=(0, 2), y=(-1, 1), b=(0, 1), fixed=(0, 9), spare=(0, 1), unused=(0, 1))
    m.b.domain = pyo.Binary
    m.fixed.fix(1)
    m.p = pyo.Param(["cost", "side", "linear", "bound", "unused"], initialize=1, mutable=True)
    m.y.setub(m.p["bound"])
    m.named = pyo.Expression(expr=m.x * m.y)
    m.cost = pyo.Objective(expr=m.p["cost"] * m.x**3 - m.fixed * m.named + m.b**2 - m.b)
    m.part = pyo.Block()
    m.part.c = pyo.Constraint([1], rule=lambda *_: m.x**2 + m.y**2 <= m.p["side"])
    m.linear = pyo.Constraint(expr=m.x + m.y <= m.p["linear"])
    relax(m, patterns=[*PAPER, pp.Multilinear([m.x, m.spare])])
    return m


HARMFUL = {
    "Param in the objective": lambda m: m.p["cost"].set_value(-1),
    "Param in a side": lambda m: m.p["side"].set_value(2),
    "Param in a linear row": lambda m: m.p["linear"].set_value(2),
    "Param in a bound": lambda m: m.p["bound"].set_value(2),
    "Param without value": lambda m: m.p["cost"].clear(),
    "wider bound": lambda m: m.x.setlb(-1),
    "no bound": lambda m: m.x.setub(None),
    "wider bound in a pattern": lambda m: m.spare.setub(2),
    "fixed outside": lambda m: m.x.fix(3, skip_validation=True),
    "other fixed value": lambda m: m.fixed.fix(2),
    "unfixed": lambda m: m.fixed.unfix(),
    "no longer binary": lambda m: setattr(m.b, "domain", pyo.UnitInterval),
    "named expression": lambda m: m.named.set_value(m.x),
    "sense": lambda m: m.cost.set_sense(pyo.maximize),
    "sense of the linear objective": lambda m: m.polypat.objective.set_sense(pyo.maximize),
    "linear row deactivated": lambda m: m.linear.deactivate(),
    "linear row deleted": lambda m: m.del_component(m.linear),
    "indexed constraint deactivated": lambda m: m.part.c.deactivate(),
    "constraint deleted": lambda m: m.part.c.__delitem__(1),
    "block deactivated": lambda m: m.part.deactivate(),
    "block deleted": lambda m: m.del_component(m.part),
}

HARMLESS = {
    "narrower bound": lambda m: m.x.setub(1),
    "fixed inside": lambda m: m.x.fix(0.5),
    "unused Param": lambda m: m.p["unused"].set_value(5),
    "unused variable": lambda m: m.unused.setub(5),
    "new constraint": lambda m: m.add_component("more", pyo.Constraint(expr=m.x <= 1)),
    "values": lambda m: m.x.set_value(1),
}


@pytest.mark.parametrize("name", HARMFUL)
def test_the_handle_reports_a_harmful_change(name):
    m = relaxed()
    r = pp.relaxation(m)
    HARMFUL[name](m)
    with pytest.raises(pp.PatternsError, match="stale"):
        _ = r.bound
    assert "stale" in str(r)


@pytest.mark.parametrize("name", HARMLESS)
def test_a_harmless_change_keeps_the_bound(name):
    m = relaxed()
    before = pp.relaxation(m).bound
    HARMLESS[name](m)
    assert pp.relaxation(m).bound == before


@pytest.mark.parametrize("name", ["Param in a side", "block deleted", "constraint deleted"])
def test_applying_again_catches_up(name):
    m = relaxed()
    HARMFUL[name](m)
    relax(m, patterns=PAPER)
    assert pp.relaxation(m).bound == pp.bound(m, patterns=PAPER).value


def test_an_empty_box_that_is_mended():
    m = on_box(lambda x, n: x**2, x=(0, 1), n=(0.2, 0.8))
    m.n.domain = pyo.Integers
    relax(m)
    assert pp.relaxation(m).bound == float("inf")
    m.n.setub(1)
    with pytest.raises(pp.PatternsError, match="stale"):
        _ = pp.relaxation(m).bound


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("patterns", ["auto", PAPER])
@pytest.mark.parametrize("by_row", [False, True])
def test_a_bound_that_follows_from_a_rounded_one(by_row, patterns, stored):
    """With n an integer the maximum is 1, and without that it is 2.25."""
    m = on_box(lambda n, y: y**2, pyo.maximize, n=(0, 10 if by_row else 1.5), y=(0, None))
    m.n.domain = pyo.Integers
    m.half = pyo.Constraint(expr=2 * m.n <= 3 if by_row else m.n >= 0)
    m.below = pyo.Constraint(expr=m.y <= m.n)
    relax(m, patterns=patterns)
    m = pickle.loads(pickle.dumps(m)) if stored else m
    assert pp.relaxation(m).bound == pytest.approx(1, abs=1e-5)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    for use in (lambda: pp.relaxation(m).bound, pp.Separator(m).solve):
        with pytest.raises(pp.PatternsError, match="n is no longer an integer"):
            use()


def switched(reward):
    m = on_box(lambda x, b: x**2 - reward * b, x=(0, 1), b=(0, 1))
    m.b.domain = pyo.Binary
    m.switch = pyo.Constraint(expr=m.x >= m.b)
    relax(m)
    return m


def test_integers_that_nothing_relies_on_may_be_relaxed():
    m = switched(reward=3)
    before = pp.relaxation(m).bound
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    assert pp.relaxation(m).bound == before


def test_a_cut_that_relies_on_an_integer_goes_stale_without_it():
    m = switched(reward=1)
    assert pp.relaxation(m).bound > -0.2  # with b = x = 1/2 the objective is -1/4
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    with pytest.raises(pp.PatternsError, match="b is no longer an integer"):
        pp.relaxation(m).bound  # noqa: B018


def lifted():
    m = on_box(x=(1, 2), y=(1, 3), z=(-1, 1), w=(-1, 1))
    m.p = pyo.Param(["inside", "power", "domain"], initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=m.x / m.y + pyo.log(m.p["inside"] * m.x + m.z + 1) + m.w)
    m.root = pyo.Constraint(expr=m.y ** (m.p["power"] / 2) + m.y ** (1 / 3) <= 3)
    m.domain = pyo.Constraint(expr=0 * pyo.sqrt(m.p["domain"] * m.w) + m.x <= 2)
    relax(m, effort="low")
    return m


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.p["inside"].set_value(2),
        lambda m: m.p["power"].set_value(0.5),
        lambda m: m.p["domain"].set_value(-1),
        lambda m: m.z.setlb(-1.5),
        lambda m: m.root.set_value(pyo.log(m.y) <= 1.5),
    ],
)
def test_a_change_inside_a_function(change):
    m = lifted()
    m.y.fix(2)
    m.z.setub(0)
    assert "stale" not in str(pp.relaxation(m))
    change(m)
    with pytest.raises(pp.PatternsError, match="stale"):
        _ = pp.relaxation(m).bound


def test_a_function_with_a_weight_of_zero_is_no_change_until_it_has_a_weight():
    m = on_box(x=(0, 2))
    m.weight = pyo.Param(initialize=0, mutable=True)
    m.cost = pyo.Objective(expr=m.x**2 - m.x + m.weight * pyo.sin(m.x + 1))
    relax(m)
    assert pp.relaxation(m).bound == pytest.approx(-0.25)
    m.weight = 1
    with pytest.raises(pp.PatternsError, match="objective cost has changed"):
        _ = pp.relaxation(m).bound
