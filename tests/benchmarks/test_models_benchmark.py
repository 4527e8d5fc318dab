"""The benchmark on .nl files resumes, counts rightly, and notices wrong answers."""

import math

import pytest
from nl_files import hyperbola, saved, written

from benchmarks import model_tools, models
from benchmarks.model_tables import Run
from benchmarks.runner import load

INDEX = """name,size,kind,sense,best_known
a,small,quadratic,max,-4
b,small,polynomial,max,-4
c,large,algebraic,max,-4
"""
RIGHT = {"status": "optimal", "value": -4, "bound": -3.9999, "attained": -4, "violation": 0}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({}, None),
        ({"status": "limit", "value": -math.inf, "attained": None, "bound": math.inf}, None),
        ({"bound": -4.01}, "beyond the best known"),
        ({"status": "infeasible"}, "infeasible, but"),
        ({"attained": None, "violation": 0.1}, "violates"),
        ({"attained": -5}, "the point has -5"),
        ({"bound": -3.9}, "optimal with a gap"),
    ],
)
def test_a_wrong_answer_is_noticed(change, cause):
    fault = Run({"sign": -1, "best_known": -4}, "polypat", {"polypat": RIGHT | change}).fault()
    assert fault is None if cause is None else cause in fault


@pytest.mark.parametrize("tool", ["polypat", "scip"])
def test_a_point_is_evaluated_again_on_the_model(tmp_path, tool):
    if tool == "scip":
        pytest.importorskip("pyscipopt")
    row = model_tools.SOLVERS[tool](written(tmp_path, hyperbola()), 60)
    assert (row["status"], row["attained"]) == ("optimal", pytest.approx(-4, abs=1e-3))


def test_a_second_call_runs_only_what_is_missing(tmp_path, monkeypatch, capsys):
    saved(tmp_path, INDEX, "index.csv")
    output = tmp_path / "results.jsonl"
    monkeypatch.setattr(models, "import_libraries", lambda: None)

    def call(seconds, *words):
        monkeypatch.setitem(models.TOOLS, "polypat", lambda *_: RIGHT | {"seconds": seconds})
        models.main([f"--folder={tmp_path}", f"--output={output}", "--tools=polypat", *words])
        return [row["seconds"] for _, row in sorted(load(output).items())]

    assert call(1, "--size=small") == [1, 1]
    assert call(12) == [1, 1, 12]
    assert call(3, "--again=polypat", "--names=b") == [1, 3, 12]
    printed = capsys.readouterr().out
    assert "| Small, quadratic and polynomial | 2 | 2 |" in printed
    assert "| Large, algebraic | 1 | 2.00 s," in printed
    with pytest.raises(SystemExit, match="runs of 10 s"):
        call(1, "--seconds=5")
