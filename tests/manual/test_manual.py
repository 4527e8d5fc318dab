"""The manual builds without a warning, and its code runs."""

import json
import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import pyomo_patterns as pp
from pyomo_patterns.modeling.bound import _CONFIG as BOUND_CONFIG

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    """Each fenced block, with blank lines before it so that a traceback names the page's line."""
    text = page.read_text(encoding="utf-8")
    for match in re.finditer(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        yield "\n" * text.count("\n", 0, match.start(1)) + match[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs_in_order(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    session = ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, session.__name__, session)  # dataclasses look it up
    for code in blocks(page, "python"):
        exec(compile(code, page, "exec"), vars(session))

    if page.name == "tutorial.md":
        shown = "".join(block.lstrip("\n") for block in blocks(page, "text"))
        assert capsys.readouterr().out == shown
        check_tutorial(session)
    if page.name == "README.md":
        objective = Path("relaxed.lp").read_text().partition("s.t.")[0]
        assert all(name in objective for name in ("(x_4)", "(x_y)", "(y_3)", "sin(y)"))


def check_tutorial(session):
    """Its optimum is that of a grid, and its proof really has splits."""
    x, y = np.meshgrid(np.linspace(0, 3, 30_001), range(7))
    cost = x**4 + 2 * y**2 - 3 * x * y - 6 * x**2 * y**2 + x**3 * y**3
    least = cost[x**2 + y**2 <= 20].min()
    assert session.b.value < least * (1 + 1e-5)
    assert least * (1 + 2e-5) <= session.proven <= least
    assert any("split" in node for node in json.loads(Path("proof.json").read_text())["nodes"])


def test_sphinx_builds_with_warnings_as_errors(tmp_path):
    for module in ("sphinx", "myst_parser", "furo"):
        pytest.importorskip(module)
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr

    api = (tmp_path / "api.html").read_text(encoding="utf-8")
    for name in [*pp.__all__, *(f"plot.{name}" for name in pp.plot.__all__)]:
        assert f'id="pyomo_patterns.{name}"' in api


def test_the_readme_links_to_every_page():
    links = set(re.findall(r"\]\((docs/[^)#]+)", PAGES[0].read_text(encoding="utf-8")))
    assert all((ROOT / link).exists() for link in links)
    assert {f"docs/{page.name}" for page in PAGES[1:]} - links == {"docs/index.md"}


def test_the_api_page_names_every_plugin():
    import pyomo.environ as pyo

    names = [n for n in [*pyo.SolverFactory, *pyo.TransformationFactory] if n.startswith("polypat")]
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"Factory` \| `(\S+)`", page)) == set(names)


def test_the_options_page_names_every_option():
    import pyomo.environ as pyo
    from pyomo.contrib.solver.common.config import SolverConfig

    relax, solver = pyo.TransformationFactory("polypat.relax"), pyo.SolverFactory("polypat")
    names = {*relax.CONFIG, *pp.Separator.CONFIG, *set(solver.CONFIG) - set(SolverConfig())}
    names |= set(BOUND_CONFIG)
    page = (ROOT / "docs/options.md").read_text(encoding="utf-8")
    assert names <= set(re.findall(r"`(\w+)`", page))


def test_the_tutorial_lists_every_example():
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(\w+\.py)`", page, re.MULTILINE)
    assert set(listed) == {file.name for file in (ROOT / "examples").glob("*.py")}


def test_the_map_of_the_paper_points_at_code_that_exists():
    page = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    places = re.findall(r"`([\w/]+\.py)`((?:[:,] `\w+`)*)", page)
    assert places
    for file, names in places:
        base = ROOT if file.startswith("benchmarks/") else ROOT / "pyomo_patterns"
        source = (base / file).read_text(encoding="utf-8")
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", source), f"{file} has no {name}"
