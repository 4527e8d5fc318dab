"""A certificate's definitions are compared with the model's."""

import math

import pyomo.environ as pyo
import pytest
from certified_models import BOTH, as_json, build, edited, from_json, places

import pyomo_patterns as pp
from pyomo_patterns.certificates.builder import Builder
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.reductions.derivation.domain import Domain


def without_claim(model):
    graph = read_model(model, Limits()).graph
    return Builder(Domain(graph, graph)).certificate(-math.inf)


def test_a_changed_definition_is_about_another_model(tmp_path):
    m = build(lambda x, y: pyo.sin(2 * x + y) + (x - y) * (y + 0.5) + x / (y + 3) + abs(x - 0.3))
    document = as_json(without_claim(m), tmp_path)
    changes = [
        edited(document, path, item + 1 if path[-1] == 0 else "cos")
        for path, item in places(document)
        if path[0] == "definitions" and ((path[-1] == 0 and len(path) == 6) or item == "sin")
    ]
    changes += [edited(document, ("variables", 2, "lower"), 0)]
    changes += [edited(document, ("variables", 2, "integer"), True)]
    assert len(changes) > 10 and pp.verify(from_json(document, tmp_path), m) == -math.inf
    for changed in changes:
        with pytest.raises(pp.CertificateError, match=r"another model|wrong arguments"):
            pp.verify(from_json(changed, tmp_path), m)


def test_a_definition_that_only_restricts_the_domain_is_about_another_model(tmp_path):
    m = build(lambda x, y: x, BOTH)
    document = as_json(pp.bound(m).certificate, tmp_path)
    document["variables"].append({"name": "r", "lower": None, "upper": None, "integer": False})
    document["definitions"] = [{"variable": 2, "operation": "log", "arguments": [[[1, [0]]]]}]
    steps = [["definition", 2, [[[0], ">=", 0]]]]
    document |= {"bound": 0, "nodes": [{"steps": steps, "leaf": {"form": 0, "sum": {}}}]}
    assert pp.verify(from_json(document, tmp_path)) == 0
    with pytest.raises(pp.CertificateError, match="definition of r is not in the model"):
        pp.verify(from_json(document, tmp_path), m)


def test_sums_are_compared_as_written_or_multiplied_out():
    written = build(lambda x, y: pyo.exp((x + 1) * y) + (x - y) ** 2)
    other = build(lambda x, y: x**2 - 2 * x * y + y**2 + pyo.exp(x * y + y))
    for first, second in ((written, other), (other, written)):
        assert pp.verify(without_claim(first), second) == -math.inf
    huge = build(lambda x, y: ((x + y + 1) ** 30 + x) ** 30)
    certificate = without_claim(written)
    with pytest.raises(pp.CertificateError, match="another model"):
        pp.verify(certificate, huge, max_work=10_000)


def test_an_sos_constraint_is_compared_if_the_certificate_has_it():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.o = pyo.Objective(expr=-sum(m.x.values()))
    plain, without = m.clone(), without_claim(m)
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    assert pp.verify(without_claim(m), m) == pp.verify(without, m) == -math.inf
    with pytest.raises(pp.CertificateError, match="another model"):
        pp.verify(without_claim(m), plain)


@pytest.mark.parametrize("gap", [None, 1e-4])
def test_a_row_without_sides_still_restricts_the_domain(gap):
    m = build(lambda x, y: x, (-1, 2), constraints=lambda x, y: [pyo.sqrt(x) <= math.inf])
    assert pp.verify(pp.bound(m, rel_gap=gap).certificate, m) == pytest.approx(0, abs=1e-6)
