"""What releases 1.1 and 1.2 stored, as plain data of versions 1 and 2, opens and works."""

import pickle

import pyomo.environ as pyo
import pytest
from stored_objects import LATER, REFINED, RELAXED, ball, facts, pickles, stepped

import pyomo_patterns as pp
from pyomo_patterns.modeling.pickling import records

ARCHIVES = pytest.mark.parametrize("archive", ["release_1_1", "release_1_2"])


def load(name, archive="release_1_2"):
    return pickle.loads(pickles(archive)[name])


@ARCHIVES
@pytest.mark.parametrize("name", [*RELAXED, *LATER])
def test_the_handle_says_what_it_said(name, archive):
    m, _, said = load(f"model {name}", archive)
    assert facts(m) == said


@ARCHIVES
@pytest.mark.parametrize("name", LATER)
def test_functions_and_cutoffs(name, archive):
    m, _, said = load(f"model {name}", archive)
    assert pp.Separator(m).solve(max_rounds=2).bound == pytest.approx(said["bound"], abs=1e-3)
    m.polypat.objective.set_value(m.x)
    assert ("stale" in str(pp.relaxation(m))) == (name == "cutoff")
    bound, value, _ = load(f"bound {name}", archive)
    assert pp.verify(bound.certificate, LATER[name]()) == bound.value == value


def test_a_newer_version_is_refused_by_name(monkeypatch):
    m = load("model auto")[0]
    monkeypatch.setattr(records, "VERSION", records.VERSION + 1)
    with pytest.raises(pp.PatternsError, match="Upgrade pyomo_patterns"):
        pickle.loads(pickle.dumps(m))


@pytest.mark.parametrize("name", REFINED)
def test_cuts_pieces_and_hidden_integers(name):
    m, token, said = load(f"model {name}")
    assert facts(m) == said
    pyo.SolverFactory("highs").solve(m)
    value = pyo.value(pp.relaxation(m).objective)
    pyo.TransformationFactory("polypat.relax").apply_to(m, reverse=token)
    pyo.SolverFactory("polypat").solve(m)
    assert said["bound"] - 1e-4 <= value <= m.cost() + 1e-4


def test_a_certificate_of_version_3():
    bound, value, _ = load("bound stepped")
    assert pp.verify(bound.certificate, stepped()) == value


def test_tightened_bounds_are_given_back():
    m, token = load("tightened")
    assert m.x.has_lb()
    pyo.TransformationFactory("polypat.tighten").apply_to(m, reverse=token)
    assert m.x.bounds == ball().x.bounds
