"""An exponent whose variables can take only one value is a constant, for a base of any sign."""

import pyomo.environ as pyo
import pytest

import pyomo_patterns as pp

NL = """g3 1 1 0
 2 0 1 0 0
 0 1
 0 0
 0 2 0
 0 0 0 1
 0 0 0 0 0
 0 2
 0 0
 0 0 0 0 0
O0 0
o5
v0
v1
b
0 -2 1
4 3
k1
0
G0 2
0 0
1 0
"""


def optimum(m):
    results = pyo.SolverFactory("polypat").solve(m)
    assert pyo.check_optimal_termination(results)
    return results.problem.upper_bound


@pytest.mark.parametrize("is_fixed", [False, True])
@pytest.mark.parametrize(
    ("exponent", "least"), [(lambda p: p, -8), (lambda p: 1 / p, 0), (lambda p: 2**p - p, -32)]
)
def test_in_a_model(is_fixed, exponent, least):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(-2, 1), domain=pyo.Integers), pyo.Var(bounds=(3, 3))
    if is_fixed:
        m.p.fix(3)
    m.o = pyo.Objective(expr=m.x ** exponent(m.p))
    assert optimum(m) == pytest.approx(least, abs=1e-6)
    assert m.p.value == 3
    proof = pp.bound(m, abs_gap=1e-6).certificate
    assert pp.verify(proof, m) == pytest.approx(least, abs=1e-5)
    m.p.unfix()
    m.p.setub(4)
    with pytest.raises(pp.CertificateError):
        pp.verify(proof, m)


def test_in_a_file(tmp_path):
    (tmp_path / "cube.nl").write_text(NL)
    assert optimum(pp.read(tmp_path / "cube.nl")) == pytest.approx(-8)
