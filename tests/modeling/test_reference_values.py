"""Optima of (P-RLX) that were computed without this package, and inputs that break other tools."""

import json
import math
from pathlib import Path

import pytest
from hard_inputs import HARD_INPUTS
from relaxing import PAPER, file_optimum, relaxed_copy

import pyomo_patterns as pp
from benchmarks.instances import to_model

REFERENCE = json.loads((Path(__file__).parents[1] / "data/relaxation_values.json").read_text())
CASES = [
    pytest.param(instance, family, id=f"{instance['name']}-{family}")
    for instance in REFERENCE
    for family in instance["relaxations"]
]


def test_the_data_are_complete():
    assert len(CASES) == 126


@pytest.mark.parametrize(("instance", "family"), CASES)
def test_bound_and_written_file_have_the_reference_value(instance, family, tmp_path):
    expected = pytest.approx(
        instance["relaxations"][family], abs=1e-5 * instance["singleton_width"]
    )
    model, patterns = to_model(instance), family.split("+")
    assert pp.bound(model, patterns=patterns).value == expected
    assert file_optimum(relaxed_copy(model, patterns=patterns), tmp_path / "m.lp") == expected


@pytest.mark.parametrize("patterns", ["auto", PAPER, "moment"], ids=["auto", "paper", "moment"])
@pytest.mark.parametrize("case", HARD_INPUTS, ids=lambda case: case.name)
def test_hard_input_gets_a_valid_bound(case, patterns, tmp_path):
    model = case.model()
    value = pp.bound(model, patterns=patterns).value
    written = file_optimum(relaxed_copy(model, patterns=patterns), tmp_path / "m.lp")
    if math.isinf(case.optimum):
        assert (value, written) == (case.optimum, None)
    else:
        assert -math.inf < case.sense * value <= case.sense * case.optimum + case.uncertainty
        assert written == pytest.approx(value, rel=1e-5, abs=1e-3)
