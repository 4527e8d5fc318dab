"""A search's record becomes a certificate that verifies, and no longer does once it is changed."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from certified_models import BOTH, FREE, as_json, build, edited, from_json, places
from reference_search import record

import pyomo_patterns as pp
from pyomo_patterns.certificates.builder import Builder
from pyomo_patterns.certificates.certificate import dumps, loads
from pyomo_patterns.certificates.data import Factor, Limit
from pyomo_patterns.certificates.terms import Terms
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import read_model
from pyomo_patterns.relaxation.pipeline import relax
from pyomo_patterns.relaxation.relaxed import Settings
from pyomo_patterns.tightening.domain import Domain


def graph_of(model):
    return read_model(model, Limits()).graph


def wavy(x, y, lib=pyo):
    return lib.sin(2 * x + y) + (x - y) * (y + 0.5) + x / (y + 3) + abs(x - 0.3)


def least_on_grid(sign=1):
    x, y = np.meshgrid(*[np.linspace(*BOTH, 801)] * 2)
    return (sign * wavy(x, y, np))[x + y <= 1].min()


def wavy_model(**sense):
    return build(wavy, BOTH, BOTH, lambda x, y: [x + y <= 1], **sense)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_tree_of_linear_programs_proves_the_optimum(sense):
    m, target = wavy_model(sense=sense), least_on_grid(int(sense)) - 0.02
    builder = record(graph_of(m), target)
    assert target <= builder.bound() <= target + 0.02
    certificate = loads(dumps(builder.certificate(target)))
    assert pp.verify(certificate, m) == int(sense) * target and "leaves" in repr(certificate)
    with pytest.raises(pp.CertificateError, match="does not prove its bound"):
        pp.verify(replace(certificate, _statement=certificate._statement._replace(bound=0.0)))


def test_open_nodes_are_closed_by_their_ancestors():
    m, bounds = wavy_model(), []
    for most_nodes in (0, 1, 2, 3, 8):
        builder = record(graph_of(m), math.inf, most_nodes)
        bounds.append(pp.verify(builder.certificate(builder.bound()), m))
    assert -math.inf == bounds[0] < bounds[1] == bounds[2] <= bounds[3] <= bounds[4]
    assert bounds[1] < bounds[4] < least_on_grid()
    assert "leaves" not in repr(builder.certificate(float(bounds[1])))
    with pytest.raises(ValueError, match="proves only"):
        builder.certificate(least_on_grid())


def test_leaves_from_relaxations_prove_that_no_integers_fit():
    m = build(lambda x, y: x, BOTH, BOTH, lambda x, y: [x * x - y * y == 2], pyo.Integers)
    graph = graph_of(m)
    builder = Builder(Domain(graph, graph))
    pending = [(builder.root, graph)]
    while pending:
        branch, problem = pending.pop()
        relaxed = relax(problem, Settings(effort="low"))
        branch.prove_by(relaxed)
        if relaxed.bound < math.inf:
            v = int(np.argmax((problem.upper - problem.lower)[:2]))
            below = (problem.lower.item(v) + problem.upper.item(v)) // 2
            lower, upper = problem.lower.copy(), problem.upper.copy()
            upper[v], lower[v] = below, below + 1
            halves = replace(problem, upper=upper), replace(problem, lower=lower)
            pending += zip(branch.split(v, below, below + 1), halves, strict=True)
    assert pp.verify(builder.certificate(builder.bound()), m) == math.inf


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_cutoff_bounds_variables_alone_and_in_a_sum(sense):
    m = build(lambda x, y: int(sense) * (x**2 + y**2 - x * y), FREE, (1, 2), sense=sense)
    graph = graph_of(m)
    builder = Builder(Domain(graph, graph))
    rows, terms = builder.rows(graph), Terms()
    terms.add_row(1, rows.cutoff(0.75))
    terms.add_product(1, None, (), ((0,), (1,)), ((0.5, -1),))
    builder.root.tighten_by(terms, [Limit((0,), True, 1), Limit((0,), False, -1)])
    negative, positive = builder.root.split(0, 0, 0)
    negative.refute(rows.cutoff(0.875))
    positive.tighten(rows.cutoff(0.75), 0, False, 0.125)

    def square():
        found = Terms()
        found.add_product(1, None, (), ((0,), (1,)), ((1, -0.5),))
        found.add_product(0.75, None, [Factor((1,), False)] * 2)
        return found

    positive.prove(0.75, rows, square)
    assert pp.verify(builder.certificate(builder.bound()), m) == int(sense) * 0.75


def test_a_changed_definition_is_about_another_model(tmp_path):
    m = wavy_model()
    document = as_json(record(graph_of(m), 0, 0).certificate(-math.inf), tmp_path)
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
        assert pp.verify(record(graph_of(first), 0, 0).certificate(-math.inf), second) == -math.inf
    huge = build(lambda x, y: ((x + y + 1) ** 30 + x) ** 30)
    certificate = record(graph_of(written), 0, 0).certificate(-math.inf)
    with pytest.raises(pp.CertificateError, match="another model"):
        pp.verify(certificate, huge, max_work=10_000)
