"""A bound is reported only while the model is one that it holds for."""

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
