"""The command that runs the paper's section 7 again."""

import pytest

import pyomo_patterns as pp
from benchmarks.instances import on_box, to_model
from benchmarks.paper import sets, table, widths
from benchmarks.paper.__main__ import main
from benchmarks.paper.claims import checks


def test_the_quick_mode_reports_and_resumes(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    command = ["--quick", "--vectors", "1", "--output", str(tmp_path)]
    assert main(command) == 0
    report = capsys.readouterr().out
    for claim in ("One pattern that covers", "ML alone has nu = 1", "Chains alone are weak"):
        assert f"confirmed  {claim}" in report
    assert "passed     No bound cuts off" in report
    assert {file.suffix for file in tmp_path.iterdir()} == {".csv", ".png"}

    path = tmp_path / "widths.csv"
    whole = path.read_text()
    path.write_text(whole[:-5])  # as if the run were killed while it wrote
    assert main(command) == 0
    resumed = capsys.readouterr()
    assert resumed.out == report
    assert "1 rows measured" in resumed.err
    assert path.read_text().splitlines()[:-1] == whole.splitlines()[:-1]


@pytest.mark.parametrize("family", ["ML+AC", widths.ALL_FOUR, "singleton"])
def test_a_shared_assembly_gives_the_bounds_of_the_public_interface(family):
    objective = sets.objective("A6*", 5)
    instance = on_box("A6", list(objective), 2, (0, 1), seed=0)
    for term, coefficient in zip(instance["objective"], objective.values(), strict=True):
        term[0] = coefficient
    ends = [
        pp.bound(to_model(instance | {"sense": sense}), patterns=family).value
        for sense in ("min", "max")
    ]
    row = widths.measure("A6*", 5, family)
    assert [row.minimum, row.maximum] == pytest.approx(ends, abs=1e-6)
    assert (row.nu == pytest.approx(1)) == (family == "singleton")


def test_the_checks_catch_a_wrong_bound_and_a_wrong_optimum():
    pytest.importorskip("pyscipopt")
    rows = {m: widths.measure("Example 1", 0, m) for m in widths.methods(with_scip=True)}

    def verdicts(method, shift):
        moved = rows[method]._replace(minimum=rows[method].minimum + shift)
        return [check.holds for check in checks(table.Table([*(rows | {method: moved}).values()]))]

    assert verdicts("auto", 0) == [True, True]
    assert verdicts("auto", 1) == [False, True]
    assert verdicts(widths.TRUE, 0.01) == [True, False]
