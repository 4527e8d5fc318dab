"""What release 1.1 stored, as plain data of version 1, opens and works."""

import pickle

import pytest
from stored_objects import LATER, RELAXED, facts, pickles

import pyomo_patterns as pp
from pyomo_patterns.modeling.pickling import records


def load(name):
    return pickle.loads(pickles("release_1_1")[name])


@pytest.mark.parametrize("name", [*RELAXED, *LATER])
def test_the_handle_says_what_it_said(name):
    m, _, said = load(f"model {name}")
    assert facts(m) == said


@pytest.mark.parametrize("name", LATER)
def test_functions_and_cutoffs(name):
    m, _, said = load(f"model {name}")
    assert pp.Separator(m).solve(max_rounds=2).bound == pytest.approx(said["bound"], abs=1e-3)
    m.polypat.objective.set_value(m.x)
    assert ("stale" in str(pp.relaxation(m))) == (name == "cutoff")
    bound, value, _ = load(f"bound {name}")
    assert pp.verify(bound.certificate, LATER[name]()) == bound.value == value


def test_a_newer_version_is_refused_by_name(monkeypatch):
    m = load("model auto")[0]
    monkeypatch.setattr(records, "VERSION", records.VERSION + 1)
    with pytest.raises(pp.PatternsError, match="Upgrade pyomo_patterns"):
        pickle.loads(pickle.dumps(m))
