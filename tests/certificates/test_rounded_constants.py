"""A certificate must hold for the true values of the constants that reading rounds."""

from fractions import Fraction
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression
from random_expressions import SMOOTH, mp, precise
from rounded_models import PARTS, THIRD, build, nl_text

import pyomo_patterns as pp
from pyomo_patterns.certificates.data import ByRow, Leaf, Limit, Node, Sum, Tree
from pyomo_patterns.certificates.origins import state
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model

HERE = Path(__file__).parent


def from_text(text, tmp_path):
    (tmp_path / "model.nl").write_text(text)
    return pp.read(tmp_path / "model.nl")


@pytest.mark.parametrize("name", PARTS)
def test_honest_certificates_verify(name):
    m = build(name)
    for bound in (pp.bound(m), pp.bound(m, rel_gap=1e-3, time_limit=10)):
        assert pp.verify(bound.certificate, m) == bound.value > -1e3


@pytest.mark.parametrize("path", sorted(HERE.glob("version2/*.json")), ids=lambda path: path.stem)
def test_those_of_release_1_1_verify(path, tmp_path):
    name = path.name.split(".")[0]
    m = from_text(THIRD, tmp_path) if name == "third" else build(name)
    certificate = pp.Certificate.load(path)
    assert pp.verify(certificate, m) == certificate.bound


def test_a_rounded_logarithm_does_not_cut_off_a_power_of_ten():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.c = pyo.Constraint(expr=10**m.n <= 100)
    m.o = pyo.Objective(expr=m.n, sense=pyo.maximize)
    forged = pp.Certificate.load(HERE / "power_of_ten.forged.json")
    assert pp.verify(forged) == 1
    with pytest.raises(pp.CertificateError, match="rounded constants"):
        pp.verify(forged, m)


def capped(cap):
    """Maximise x subject to x <= cap(p), for p = 3/4."""
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(), pyo.Param(initialize=0.75, mutable=True)
    m.c = pyo.Constraint(expr=m.x <= cap(m.p))
    m.o = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m


def claim(m, room=0):
    """That x is at most its cap as it is read, plus `room`."""
    graph = read_model(m, Limits()).graph
    bound = Fraction(graph.constraints[0].body.get((), 0)) + room
    node = Node((ByRow(0, (Limit((0,), True, bound),)),), Leaf(0, Sum()))
    return pp.Certificate(state(graph, bound), Tree((node,)))


CONSTANTS = {
    **{
        name: lambda p, lib, name=name: getattr(lib, name)(p + int(name == "acosh"))
        for name in SMOOTH.split()
    },
    "power": lambda p, lib: p**0.3,
    "rounded exponent": lambda p, lib: 3 ** lib.sin(p),
    "nested": lambda p, lib: lib.exp(20 * lib.sin(p / 7)) / 10,
    "product": lambda p, lib: lib.sin(p) * lib.log(p) ** 3 / lib.exp(p),
    "cancelled": lambda p, lib: (lib.sqrt(p) - 0.866025403) * 1e9,
    "abs": lambda p, lib: abs(p / 7),
    "max": lambda p, lib: MaxExpression((p / 7, 0)) if lib is pyo else p / 7,
}


@pytest.mark.parametrize("name", CONSTANTS)
def test_a_constant_is_not_taken_for_its_float(name):
    true = CONSTANTS[name](mp.mpf(0.75), mp)
    read = claim(capped(lambda p: CONSTANTS[name](p, pyo))).bound
    sign = 1 if precise(read) < true else -1
    m = capped(lambda p: sign * CONSTANTS[name](p, pyo))
    assert precise(pp.verify(claim(m))) < sign * true
    with pytest.raises(pp.CertificateError, match="rounded constants"):
        pp.verify(claim(m), m)
    assert precise(pp.verify(claim(m, Fraction(1, 10**6)), m)) > sign * true


@pytest.mark.parametrize(
    ("cap", "cause"),
    [
        (lambda p: 1e30 * (pyo.sin(p) - pyo.value(pyo.sin(p))), "rounded to 0"),
        (lambda p: pyo.exp(-2000 * p), "rounded to 0"),
        (lambda p: pyo.ceil(p + 0.25 + p * 1e-20), "depends on a rounding"),
        (lambda p: pyo.Expr_if(p + p * 1e-20 <= 0.75, 0, 1), "depends on a rounding"),
        (lambda p: 2 ** (1 + p * 1e-20 + (p * 1e12 - p * 1e12) + 1e-10), "is rounded"),
    ],
)
def test_a_rounding_that_decides_more_than_a_coefficient_is_refused(cap, cause):
    m = capped(cap)
    with pytest.raises(pp.CertificateError, match=cause):
        pp.verify(claim(m), m)


def test_two_constants_with_one_float_are_not_the_same():
    m = capped(lambda p: 0)
    m.y = pyo.Var(bounds=(1, 2))
    m.c.set_value(m.x <= 1e30 * (pyo.exp(pyo.value(pyo.log(10)) * m.y) - 10**m.y))
    assert pp.verify(claim(m)) == 0
    with pytest.raises(pp.CertificateError, match="another model"):
        pp.verify(claim(m), m)


def test_an_exponent_is_not_snapped_across_a_quarter():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.p, m.q = (pyo.Param(initialize=value, mutable=True) for value in (2e14 + 2.25, 2e14))
    m.o = pyo.Objective(expr=m.x ** (m.p - m.q), sense=pyo.maximize)
    assert pp.verify(pp.bound(m).certificate, m) == pytest.approx(2**2.25)
    square = m.clone()
    square.o.set_value(square.x**2)
    with pytest.raises(pp.CertificateError, match="another model"):
        pp.verify(pp.bound(square).certificate, m)


def test_a_power_keeps_the_points_at_which_its_base_is_0():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(1, 2))
    m.c = pyo.Constraint(expr=m.x**m.y + m.x <= 0)  # only x = 0 is feasible
    m.o = pyo.Objective(expr=m.y)
    assert 0.99 <= pp.verify(pp.bound(m, rel_gap=1e-3).certificate, m) <= 1


@pytest.mark.parametrize(
    ("expression", "coefficient"),
    [
        ("o3 v0 n3", Fraction(1, 3)),
        ("o2 o3 n1 n3 v0", Fraction(1, 3)),
        ("o2 n0.1 o2 n3 v0", 3 * Fraction(0.1)),
        ("o2 o1 o0 n1e16 n1 n1e16 v0", 1),
        ("o2 o5 n0.1 n5 v0", Fraction(0.1) ** 5),
    ],
)
def test_arithmetic_in_a_file_is_exact(expression, coefficient, tmp_path):
    m = from_text(nl_text(expression, 1), tmp_path)
    assert read_model(m, Limits()).graph.constraints[0].body == {(0,): coefficient, (): -1}


def test_a_third_in_a_file_is_not_taken_for_its_float(tmp_path):
    """With the float nearest to 1/3, n / 3 >= 1 would need n >= 4."""
    rounded = from_text(nl_text(f"o2 v0 n{1 / 3}", 1), tmp_path)
    node = Node((ByRow(0, (Limit((0,), False, 4),)),), Leaf(0, Sum()))
    forged = pp.Certificate(state(read_model(rounded, Limits()).graph, 4), Tree((node,)))
    assert pp.verify(forged, rounded) == 4
    with pytest.raises(pp.CertificateError, match="rounded constants"):
        pp.verify(forged, from_text(nl_text("o3 v0 n3", 1), tmp_path))
