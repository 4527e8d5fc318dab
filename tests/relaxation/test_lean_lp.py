"""The LP that `auto` writes: small, with the bound, and a relaxation to build on."""

import itertools
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from relaxing import PAPER, file_optimum, on_box, relax

import pyomo_patterns as pp
from benchmarks import instances, lp, lp_cases
from benchmarks.instances import dense, polynomial, sparse, to_model
from pyomo_patterns.relaxation.auto import selection
from pyomo_patterns.relaxation.linear import linearization

STRENGTHEN = pyo.TransformationFactory("polypat.strengthen")


def rows(model):
    return sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))


def steps(model):
    return [note.split(":")[0] for note in pp.relaxation(model)._relaxed.notes]


def binary(size):
    instance = sparse(size, 4, 4 * size, width=4)
    for variable in instance["variables"]:
        variable["type"] = "B"
    return instance


def test_it_has_the_bound_with_a_few_rows_for_each_term(tmp_path):
    instance = dense(7, 4)
    model = to_model(instance)
    relax(model)
    bound = pp.relaxation(model).bound
    assert file_optimum(model, tmp_path / "m.lp") == pytest.approx(bound, rel=1e-5)
    assert rows(model) < 8 * len(instance["objective"])


@pytest.mark.parametrize("case", ["alkylation", "valley to 1e3", "valley to 1e6", "narrow cubic"])
@pytest.mark.parametrize("solver", ["highs", "glpk"])
def test_badly_scaled_models_keep_their_bound(case, solver, solver_named):
    build, best = lp_cases.CASES[case]
    model = build()
    relax(model)
    relaxation = pp.relaxation(model)
    bound = relaxation.bound
    assert bound == pytest.approx(best, rel=0.1)
    solver_named(solver).solve(model)
    assert pyo.value(relaxation.objective) == pytest.approx(bound, rel=1e-4)


@pytest.mark.parametrize("box", [(0, 1), (-1, 2), (30, 31)])
def test_it_is_as_tight_as_the_expression_tree_after_a_change(box, tmp_path):
    instance = sparse(5, 4, 20, box)
    model = to_model(instance)
    relax(model, effort="low")
    found = {"sign": 1} | lp.changed_lps(model, instance, tmp_path, 60)
    for change in ("moved", "halved"):
        assert None not in found[change] and lp.as_tight(found, change)


def test_with_binaries_only_the_milp_is_exact(tmp_path):
    instance = binary(9)
    model = to_model(instance)
    relax(model, effort="low")
    points = np.array(list(itertools.product((0, 1), repeat=9))).T
    values = polynomial(instance["objective"], points)
    assert file_optimum(model, tmp_path / "m.lp") == pytest.approx(values.min(), abs=1e-5)
    model.polypat.objective.sense = pyo.maximize
    assert file_optimum(model, tmp_path / "m.lp") == pytest.approx(values.max(), abs=1e-5)


@pytest.mark.parametrize("box", [(0, 1), (-1, 2)])
def test_a_tilted_row_is_valid_and_gives_up_little(box, monkeypatch, tmp_path):
    monkeypatch.setattr(linearization, "_TILTED_ROWS", 0)
    monkeypatch.setattr(linearization, "_SPARE_ENTRIES", 0)
    monkeypatch.setattr(selection.Selection, "_closed", lambda _: False)
    instance = dense(3, 3, box)
    model = to_model(instance)
    relax(model, effort="low")
    bound = pp.relaxation(model).bound
    loss = (bound - file_optimum(model, tmp_path / "m.lp")) / max(1, abs(bound))
    assert 1e-7 < loss < 5e-5
    for point in itertools.product(box, repeat=3):
        for variable, value in zip(model.x.values(), point, strict=True):
            variable.fix(value)
        expected = polynomial(instance["objective"], point)
        assert file_optimum(model, tmp_path / "m.lp") == pytest.approx(expected, abs=1e-5)


def test_an_infeasible_model_has_an_infeasible_lp(tmp_path):
    m = on_box(lambda x, y: x, x=(-2, 2), y=(-2, 2))
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.far = pyo.Constraint(expr=m.x * m.y >= 0.51)
    relax(m)
    assert pp.relaxation(m).bound == float("inf")
    assert file_optimum(m, tmp_path / "m.lp") is None


@pytest.mark.parametrize("patterns", ["auto", "moment"])
@pytest.mark.parametrize("reach", [1e3, 1e6])
def test_a_weaker_lp_solves_and_is_announced(patterns, reach, tmp_path):
    model = lp_cases.valley(reach)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        relax(model, patterns=patterns, targets=[model.above, model.cost])  # so, no cutoff
    bound, value = pp.relaxation(model).bound, file_optimum(model, tmp_path / "m.lp")
    texts = [str(w.message) for w in caught if "linear program" in str(w.message)]
    assert value <= 104
    assert bool(texts) == (value < bound - 1e-4 * abs(bound))
    assert all(f"{bound:.7g}" in text and f"{value:.3g}"[:3] in text for text in texts)


def test_small_terms_of_a_row_stay_beside_a_huge_one(tmp_path):
    m = on_box(wide=(0, 1e4), small=(0, 0.05), level=(None, None))
    m.above = pyo.Constraint(expr=m.level == m.wide**2 / 4 - m.wide + m.small**2 - m.small)
    m.least = pyo.Constraint(expr=m.wide + m.small >= 3)
    m.cost = pyo.Objective(expr=m.level)
    relax(m)
    optimum = 2.95**2 / 4 - 2.95 + 0.05**2 - 0.05
    assert file_optimum(m, tmp_path / "m.lp") == pytest.approx(optimum, abs=1e-4)


def test_scip_solves_a_strengthened_equation_on_a_narrow_box(solver_named):
    build, best = lp_cases.CASES["narrow cubic"]
    model = STRENGTHEN.create_using(build())
    solver_named("scip_direct").solve(model)
    assert pyo.value(model.cost) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("most", "first"),
    [(0.08, "a lighter basic family"), (0, "the expression tree")],
)
def test_a_dear_basic_family_gives_way_to_a_lighter_one(most, first, monkeypatch, tmp_path):
    monkeypatch.setattr(selection, "_BASIC_OVERRUN", 0)
    monkeypatch.setattr(selection, "_BASIC_LEAST", most)
    model = to_model(instances.banded(100))
    tree, paper = (pp.bound(model, patterns=p).value for p in ("expression_tree", PAPER))
    relax(model, effort="low")
    bound = pp.relaxation(model).bound
    assert steps(model)[0] == first
    assert tree - 1e-5 <= bound <= paper + 0.1 * abs(paper)
    assert file_optimum(model, tmp_path / "m.lp") >= bound - 1e-4 * abs(bound)


@pytest.mark.parametrize(("price", "goes_on"), [(0.0, True), (1.0, False)])
def test_the_fill_of_a_factor_is_paid_from_the_budget(price, goes_on, monkeypatch):
    monkeypatch.setattr(selection, "FILL_SECONDS", price)
    monkeypatch.setitem(selection.BUDGETS, "medium", selection.Budget(2.0, 0.0, (), 1))
    relax(model := to_model(sparse(25, 3, 150, (-1, 1))))
    assert any(step.startswith("added") for step in steps(model)) == goes_on


def test_late_digits_get_no_dear_step(monkeypatch):
    monkeypatch.setattr(selection, "_SMALL_GAP_SECONDS", 1e-3)
    model = to_model(dense(5, 4, (-1, 1), seed=1))
    gap = pp.bound(model).value - pp.bound(model, patterns=PAPER).value
    relax(model)
    assert steps(model)[1].startswith("moments")

    model.objective.expr += gap / 1e-5
    relax(model)
    assert steps(model) == ["the basic family", "a gap may remain"]


@pytest.mark.parametrize("seed", [43, 57, 101])
def test_scip_solves_strengthened_models_on_awkward_boxes(seed):
    pytest.importorskip("pyscipopt")
    found = lp.strengthened_random(seed, 60)
    assert found["status"] == found["original"] == "optimal"
    assert not lp.is_wrong(found)
