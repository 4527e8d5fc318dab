"""Every file in examples/ runs, and its results are right by an independent calculation."""

import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_patterns as pp

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.py"))
CAMEL_MINIMUM = -1.0316284534898


def check_quick_start(names, output):
    bound = names["relaxation"].bound
    assert CAMEL_MINIMUM - 1e-3 <= bound <= CAMEL_MINIMUM
    assert names["highs"].getObjectiveValue() == pytest.approx(bound, abs=1e-4)


def check_power_flow(names, output):
    bound, best = names["relaxation"].bound, names["BEST_KNOWN"]
    assert best * (1 - 1e-3) <= bound <= best
    values = [float(line.split()[-1]) for line in output.splitlines() if "The LP by" in line]
    assert values and all(bound * (1 - 1e-4) <= value <= best for value in values)


def check_own_pattern(names, output):
    m, triangle = names["m"], names["Triangle"]
    assert pp.bound(m, patterns=["ML", triangle(m.x)]).value == pytest.approx(-1)
    assert "McCormick alone: -1.5000" in output


def check_choose_patterns(names, output):
    bounds = names["bounds"]
    x, y = np.meshgrid(*[np.linspace(0, 1, 501)] * 2)
    least = (y**2 - 2 * x * y - 3 * x**2 * y**3 + 2 * x**2 * y**4 + x**4 + x**5 * y**5).min()
    rising = [bounds[f] for f in ("ML", "ML+AC", "ML+AC and one chain", "ML+AC+CH+SC", "auto")]
    assert rising == sorted(rising)
    assert bounds["singleton"] == pytest.approx(-5)
    assert least - 1e-4 <= max(bounds.values()) <= least


def check_separator_callback(names, output):
    early, final = names["early"], names["final"]
    assert (early.status, final.status) == ("stopped", "optimal")
    assert early.history[-2].bound < names["THRESHOLD"] <= early.bound <= final.bound
    assert CAMEL_MINIMUM - 1e-3 <= final.bound <= CAMEL_MINIMUM


def check_conic_model(names, output):
    m, bound = names["m"], names["r"].bound
    assert pyo.value(m.disc.body) <= 1 + 1e-6
    assert pyo.value(m.f) == pytest.approx(bound, abs=1e-5)
    assert pyo.value(names["conic"].objective) == pytest.approx(bound, abs=1e-5)
    assert "PSDCON" in Path("relaxed.cbf").read_text()


def check_certificate(names, output):
    assert isinstance(names["proven"], Fraction)
    assert -1e-5 <= names["proven"] <= 0  # the minimum is 0, at (1, 1)
    assert "Refused" in output


def check_inequality(names, output):
    x = np.linspace(-3, 3, 60_001)
    largest = np.abs(x * (27 + x**2) / (27 + 9 * x**2) - np.tanh(x)).max()
    assert isinstance(names["proven"], Fraction)
    assert largest <= names["proven"] <= Fraction(24, 1000)
    assert names["b"].incumbent == pytest.approx(largest, rel=1e-2)
    assert output.startswith("Proven")


def check_truss(names, output):
    """At each height the best diameter is the least that neither yields nor buckles."""
    wall, height = names["WALL"], np.linspace(10, 10_000, 200_000)
    length = np.hypot(names["HALF_SPAN"], height)
    force = names["LOAD"] / 2 * length / height
    # Euler's load is pi^2 E I / length^2 with I = pi t d (d^2 + t^2) / 8: a cubic in d, by Cardano.
    half = 4 * force * length**2 / (np.pi**3 * names["YOUNGS_MODULUS"] * wall)
    root = np.cbrt(half + np.sqrt(half**2 + wall**6 / 27))
    buckling, yielding = root - wall**2 / (3 * root), force / (np.pi * wall * names["YIELD_STRESS"])
    mass = 2 * names["DENSITY"] * np.pi * wall * np.maximum(buckling, yielding) * length

    m = names["m"]
    assert m.height.ub is None and m.diameter.ub is None
    assert pyo.value(m.mass) == pytest.approx(mass.min(), rel=1e-4)
    assert m.height.value == pytest.approx(height[mass.argmin()], rel=1e-2)
    assert mass.min() * (1 - 2e-4) <= names["lightest"] <= mass.min()


def best_profit(content, demand_for_x, cost_of_b):
    """With the pool's content fixed it is an LP in the flows pool-X, pool-Y, C-X and C-Y."""
    cost = np.interp(content, [1, 3], [cost_of_b, 6])
    rows = [[1, 0, 1, 0], [0, 1, 0, 1], [content - 2.5, 0, -0.5, 0], [0, content - 1.5, 0, 0.5]]
    return -linprog([cost - 9, cost - 15, 1, -5], rows, [demand_for_x, 200, 0, 0]).fun


def check_pooling(names, output):
    for m, variant in zip(names["models"], [(100, 16), (600, 16), (100, 13)], strict=True):
        best = max(best_profit(content, *variant) for content in np.linspace(1, 3, 21))
        assert pyo.value(m.profit) == pytest.approx(best, rel=1e-4)
        assert pp.bound(m).value >= best


def check_response_surface(names, output):
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 31)] * 3), axis=-1).reshape(-1, 1, 3)
    fitted = np.prod(grid ** np.array(names["exponents"]), axis=2) @ names["coefficients"]
    best = fitted[fitted[:, 1] <= names["IMPURITY_LIMIT"], 0].max()
    found = pyo.value(names["product_yield"])
    assert best <= names["results"].problem.upper_bound
    assert best * (1 - 1e-4) <= found <= best + 1
    assert pyo.value(names["impurity"]) <= names["IMPURITY_LIMIT"] + 1e-5
    assert names["experiment"](names["best"])[0, 0] == pytest.approx(found, abs=2)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.stem)
def test_an_example(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(example), run_name="__main__")
    globals()[f"check_{example.stem}"](names, capsys.readouterr().out)
