"""Draw the manual's pictures. From the repository's root: ``python -m docs.images.draw``.

The box plots are copied from where ``python -m benchmarks.paper`` writes them.
"""

import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_patterns as pp
from benchmarks.instances import dense, sparse, to_model

HERE = Path(__file__).resolve().parent


def relax(model, **options):
    pyo.TransformationFactory("polypat.relax").apply_to(model, **options)
    return pp.relaxation(model)


def patterns():
    figure = pyplot.figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.15))
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    exponents = [(0, 2), (1, 1), (2, 3), (2, 4), (4, 0), (5, 5)]
    m.f = pyo.Objective(expr=sum(m.x**i * m.y**j for i, j in exponents))
    pp.plot.patterns(relax(m, patterns="ML+AC+CH+SC"), left)
    left.set_title("Patterns tie six monomials together", fontsize="medium")

    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2.05))
    m.f = pyo.Objective(expr=m.x**6 - 6 * m.x**4 + 8 * m.x**2 + m.x)
    pp.plot.polynomial(relax(m, patterns="chain"), right)
    right.set(ylim=(-5.5, 6.5))
    right.set_title("In one variable, a chain gives the convex envelope", fontsize="medium")
    right.spines[["top", "right"]].set_visible(False)
    figure.savefig(HERE / "patterns.png", dpi=120, bbox_inches="tight")


def progress():
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3), layout="constrained")
    m = to_model(dense(3, 5))
    relax(m, patterns="ML+AC+CH+SC", cuts="none")
    pp.plot.progress(pp.Separator(m).solve(), left).set_title("Separator", fontsize="medium")
    m = to_model(sparse(10, 6, 40, box=(-1, 1)))
    results = pyo.SolverFactory("polypat").solve(m, rel_gap=1e-2)
    pp.plot.progress(results, right).set_title("polypat", fontsize="medium")
    figure.savefig(HERE / "progress.png", dpi=100)


def tutorial():
    """The page's own code draws its picture."""
    page = (HERE.parent / "tutorial.md").read_text(encoding="utf-8")
    with TemporaryDirectory() as scratch, chdir(scratch):
        exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        shutil.copy("tutorial.png", HERE)


if __name__ == "__main__":
    patterns()
    progress()
    tutorial()
    for picture in (HERE.parents[1] / "results/paper").glob("*.png"):
        shutil.copy(picture, HERE)
