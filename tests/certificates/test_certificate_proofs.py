"""Certificates verify to the reported bound, and are about their own model only."""

import ast
import json
import math
import pickle
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pyomo.environ as pyo
import pytest
import sympy
from certified_models import BOTH, CASES, FREE, build

import pyomo_patterns as pp
from benchmarks import certificates as benchmark
from benchmarks import instances
from pyomo_patterns.certificates import checker
from pyomo_patterns.certificates.builder import certify
from pyomo_patterns.patterns.catalogue import FINDERS

REFERENCE = json.loads((Path(__file__).parents[1] / "data/relaxation_values.json").read_text())
TRUSTED = ("data", "exact", "box", "rows", "deductions", "sums", "forms", "checker")


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_proven(name):
    make, patterns, optimum = CASES[name]
    m = make()
    b = pp.bound(m, patterns=patterns)
    value = pp.verify(b.certificate, m)
    assert value == b.value == pytest.approx(optimum, abs=1e-5)
    assert isinstance(value, float if optimum == math.inf else Fraction)
    assert value <= optimum if m.o.is_minimizing() else value >= optimum


@pytest.mark.parametrize("instance", REFERENCE, ids=lambda instance: instance["name"])
def test_reference_values_are_proven(instance):
    m = instances.to_model(instance)
    for family, optimum in instance["relaxations"].items():
        value = pp.verify(pp.bound(m, patterns=family).certificate, m)
        assert abs(value - optimum) <= 1e-6 * instance["singleton_width"]


def constrained():
    return build(
        lambda x, y: x**3 * y - x * y**2 + x**2 / 3 - y,
        (-1, 2),
        (0.1, 1.7),
        lambda x, y: [x**2 + y**2 <= 2, x * y + y == 0.3, (-1, x - y, 1)],
    )


@pytest.mark.parametrize("name", ["auto", *FINDERS])
def test_every_routine_gives_a_certificate(name):
    m = constrained()
    b = pp.bound(m, patterns=["multilinear", name])
    assert pp.verify(b.certificate, m) == b.value


@pytest.mark.parametrize(
    "pattern",
    [
        lambda m: pp.Moment(order=3),
        lambda m: pp.Shifted(pp.Chain(m.x, 3), by=m.y),
        lambda m: pp.Shifted(pp.Multilinear([m.x, m.x * m.y]), by=m.y, linked=True),
        lambda m: pp.Circuit([m.x**3 * m.y, 1, m.x**4, m.x**2 * m.y**6]),
    ],
)
def test_given_patterns_give_a_certificate(pattern):
    m = constrained()
    b = pp.bound(m, patterns=[pattern(m)])
    assert pp.verify(b.certificate, m) == b.value


def test_a_solve_that_never_ran_gives_a_certificate():
    m = constrained()
    b = pp.bound(m, time_limit=0)
    assert pp.verify(b.certificate, m) == b.value > -math.inf


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "parts",
    [
        {"y": (5, 3)},
        {"y": (0.2, 0.8), "domain": pyo.Integers},
        {"constraints": lambda x, y: [x**2 + y >= 3]},
        {"x": FREE, "constraints": lambda x, y: [x**2 <= -1]},
        {"constraints": lambda x, y: [x * y - x * y >= 1]},
    ],
)
def test_infeasibility_is_proven(parts, sense):
    m = build(lambda x, y: x**2, sense=sense, **parts)
    certificate = pp.bound(m).certificate
    assert pp.verify(certificate, m) == int(sense) * math.inf
    assert "infeasible" in repr(certificate)


def test_a_model_without_variables():
    m = pyo.ConcreteModel()
    m.o = pyo.Objective(expr=2.5)
    assert pp.verify(pp.bound(m).certificate, m) == Fraction(5, 2)


def test_very_long_coefficients_pass_through_a_file(tmp_path):
    def nested(x, y):
        for _ in range(1500):
            y = 0.999 * y + x * x / 7
        return y

    m = build(nested, BOTH)
    b = pp.bound(m)
    b.certificate.save(tmp_path / "long.json")
    assert pp.verify(pp.Certificate.load(tmp_path / "long.json"), m) == b.value


def test_the_same_model_in_other_forms_is_accepted():
    m = constrained()
    b = pp.bound(m)
    reordered = pyo.ConcreteModel()
    y = reordered.y = pyo.Var(bounds=(0.1, 1.7))
    x = reordered.x = pyo.Var(bounds=(-1, 2))
    reordered.rows = pyo.ConstraintList()
    for relation in (x - y <= 1, y * (x + 1) == 0.3, y - x <= 1, y * y + x * x <= 2):
        reordered.rows.add(relation)
    reordered.goal = pyo.Objective(expr=x * y * (x**2 - y) - y + x**2 / 3)
    nested = pyo.ConcreteModel()
    nested.inner = constrained()
    relaxed = pyo.TransformationFactory("polypat.relax").create_using(m)
    for same in (m.clone(), constrained(), reordered, nested, relaxed):
        assert pp.verify(pickle.loads(pickle.dumps(b.certificate)), same) == b.value
    assert not relaxed.o.active and relaxed.polypat.active
    assert pp.verify(pp.bound(relaxed).certificate, m) == b.value


def test_constraints_that_were_left_out_are_accepted():
    m = constrained()
    m.wave = pyo.Constraint(expr=pyo.sin(m.x) <= m.y)
    for options in ({"nonpolynomial": "drop"}, {"targets": [m.o, m.c[1]]}):
        b = pp.bound(m, **options)
        assert pp.verify(b.certificate, m) == b.value


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.x.setlb(-1.0000001), "bounds or the domain of x"),
        (lambda m: m.y.setub(1.6), "bounds or the domain of y"),
        (lambda m: setattr(m.x, "domain", pyo.Integers), "bounds or the domain of x"),
        (lambda m: m.x.fix(0), "variables in use"),
        (lambda m: m.o.set_value(m.o.expr - 1e-300), "objective differs"),
        (lambda m: m.o.set_value(pyo.exp(m.x)), "objective differs"),
        (lambda m: m.o.deactivate(), "objective differs"),
        (lambda m: setattr(m.o, "sense", pyo.maximize), "sense"),
        (lambda m: m.c[1].deactivate(), r"c\[1\] is not in the model"),
        (lambda m: m.c[2].set_value(m.x * m.y + m.y >= 0.3), r"c\[2\] is not in the model"),
        (lambda m: m.c.add(m.x <= m.y), r"c\[4\] is in the model only"),
    ],
)
def test_another_model_is_refused(change, cause):
    m = constrained()
    certificate = pp.bound(m, patterns="ML").certificate
    change(m)
    with pytest.raises(pp.CertificateError, match=cause):
        pp.verify(certificate, m)


def test_infeasibility_from_an_unused_variable_does_not_carry_over():
    certificate = pp.bound(build(lambda x, y: x**2, y=(5, 3))).certificate
    with pytest.raises(pp.CertificateError, match="another model"):
        pp.verify(certificate, build(lambda x, y: x**2))


def test_wrong_arguments_are_named():
    b = pp.bound(constrained(), patterns="ML")
    with pytest.raises(pp.CertificateError, match="Expected a Certificate, not Bound"):
        pp.verify(b)
    with pytest.raises(pp.CertificateError, match="Expected a Pyomo model"):
        pp.verify(b.certificate, "model")
    with pytest.raises(pp.PatternsError, match="max_work"):
        pp.verify(b.certificate, max_work=math.nan)


def test_a_bound_without_a_deduction_is_a_visible_assumption():
    m = build(lambda x, y: -(x**2), (0, None), constraints=lambda x, y: [x <= 2])
    relaxed = pp.bound(m, patterns="chain")._relaxed
    certificate = certify(replace(relaxed, domain=replace(relaxed.domain, deductions=())))
    assert certificate.assumptions == ("x <= 2",) and "assuming x <= 2" in repr(certificate)
    with pytest.raises(pp.CertificateError, match="assumes, without proof, that x <= 2"):
        pp.verify(certificate, m)
    assert pp.verify(certificate, m, assume=True) == relaxed.bound


@pytest.mark.parametrize("name", CASES)
def test_sympy_confirms_the_identity(name):
    make, patterns, optimum = CASES[name]
    m = make()
    b = pp.bound(m, patterns=patterns)
    equation = b.certificate.to_sympy()
    assert sympy.expand(equation.lhs - equation.rhs.doit()) == 0
    if optimum == math.inf:
        assert equation.lhs == -1
        return
    point = {"maximum": (0.25, 0.75), "ball": (1, 2), "chain": (1, 0)}.get(name, (0, 1))
    m.x.value, m.y.value = point
    at = dict(zip(sympy.symbols("x y"), map(sympy.Rational, point), strict=True))
    assert float(equation.lhs.subs(at)) == pytest.approx(abs(pyo.value(m.o) - b.value))
    assert all(term.subs(at) >= 0 for term in sympy.Add.make_args(equation.rhs))


def test_sympy_is_refused_what_it_cannot_show():
    large = pp.bound(instances.to_model(instances.dense(6, 8)), patterns="singleton")
    with pytest.raises(pp.CertificateError, match="too large to show"):
        large.certificate.to_sympy()
    with pytest.raises(pp.CertificateError, match="leave no point"):
        pp.bound(build(lambda x, y: x**2, y=(5, 3))).certificate.to_sympy()


def test_the_checker_shares_no_code_with_the_producer():
    trusted = {f"pyomo_patterns.certificates.{name}" for name in TRUSTED}
    standard = {"collections", "collections.abc", "fractions", "functools", "heapq", "math"}
    allowed = trusted | standard | {"operator", "typing", "pyomo_patterns.errors"}
    allowed.add("pyomo_patterns.certificates.functions")
    for module in trusted:
        source = Path(checker.__file__).with_stem(module.rpartition(".")[2]).read_text()
        for node in ast.walk(ast.parse(source)):
            assert not isinstance(node, ast.Import)
            assert not isinstance(node, ast.ImportFrom) or node.module in allowed


def test_the_benchmark_reports_a_fault(tmp_path):
    assert not benchmark.measure(REFERENCE[0], tmp_path / "proof.json")["fault"]
    wrong = REFERENCE[0] | {"best_known": -100}
    assert "passes" in benchmark.measure(wrong, tmp_path / "proof.json")["fault"]


@pytest.mark.filterwarnings("ignore::pyomo_patterns.AccuracyWarning")
def test_random_problems_verify_whether_feasible_or_not():
    values = []
    for seed in range(60):
        m = instances.to_model(instances.small_problem(seed))
        b = pp.bound(m, effort="low")
        values.append(pp.verify(b.certificate, m))
        assert values[-1] == b.value
    assert 3 < sum(map(math.isinf, values)) < 30
