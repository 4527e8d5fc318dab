"""What `pp.plot` draws, read back from the axes."""

import io
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.spatial import ConvexHull

import pyomo_patterns as pp
from benchmarks.instances import banded, dense, to_model
from pyomo_patterns.patterns.catalogue import FINDERS

figure = pytest.importorskip("matplotlib.figure")

EXAMPLE_1 = {(0, 2), (1, 1), (2, 3), (2, 4), (4, 0), (5, 5)}


@pytest.fixture
def ax():
    return figure.Figure().subplots()


def model(objective, sense=pyo.minimize, **boxes):
    m = pyo.ConcreteModel()
    for name, box in boxes.items():
        m.add_component(name, pyo.Var(bounds=box))
    m.f = pyo.Objective(expr=objective(*map(m.component, boxes)), sense=sense)
    return m


def example_1():
    return model(lambda x, y: sum(x**i * y**j for i, j in sorted(EXAMPLE_1)), x=(0, 1), y=(0, 1))


def sextic(x):
    return x**6 - 6 * x**4 + 8 * x**2 + x


def relaxed(m, **options):
    pyo.TransformationFactory("polypat.relax").apply_to(m, **options)
    return pp.relaxation(m)


def drawn(ax, label):
    (artist,) = (a for a in [*ax.collections, *ax.lines] if a.get_label() == label)
    return artist


def points(ax, label):
    return set(map(tuple, drawn(ax, label).get_offsets().tolist()))


def touched(ax, label):
    """The lattice points on each curve."""
    curves = drawn(ax, label).get_segments()
    return [set(map(tuple, c[(c == c.round()).all(axis=1)].tolist())) for c in curves]


def test_curves_touch_exactly_their_patterns(ax):
    m = example_1()
    r = relaxed(m, patterns=[pp.Multilinear([m.x**2, m.y**4]), pp.Chain(m.x**2 * m.y**2, 2)])
    assert pp.plot.patterns(r, ax) is ax
    assert points(ax, "support") == EXAMPLE_1
    assert points(ax, "auxiliary") == {(0, 0), (2, 0), (0, 4), (2, 2), (4, 4)}
    assert touched(ax, "multilinear") == [{(0, 0), (2, 0), (0, 4), (2, 4)}]
    assert touched(ax, "chain") == [{(0, 0), (2, 2), (4, 4)}]


@pytest.mark.parametrize("name", [*FINDERS, "auto"])
def test_every_pattern_type_is_drawn_on_its_moments(name, ax):
    m = example_1()
    m.line = pyo.Constraint(expr=m.x + m.y == 1)
    r = relaxed(m, patterns=["BF", name] if name == "constraint_products" else name, cuts="none")
    pp.plot.patterns(r, ax)
    discs = [artist for artist in ax.collections if artist.get_label() in ("support", "auxiliary")]
    moments = {tuple(point) for artist in discs for point in artist.get_offsets().tolist()}
    assert r.patterns
    for kind in {pattern.name for pattern in r.patterns} - {"singleton"}:
        assert all(len(curve) > 1 and curve <= moments for curve in touched(ax, kind))


def test_a_projection_takes_the_busiest_pair_or_the_given_one(ax):
    m = model(lambda x, y, z: x**3 * y + y * z**2 + y**2 * z, x=(0, 1), y=(0, 1), z=(0, 1))
    r = relaxed(m, patterns="ML")
    pp.plot.patterns(r, ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("exponent of y", "exponent of z")
    assert ax.get_title() == "projected from 3 variables"
    ax.clear()
    pp.plot.patterns(r, ax, variables=(m.z, m.x))
    assert points(ax, "support") == {(0, 3), (2, 0), (1, 0)}
    for wrong in [m.x, [m.x], (m.x, m.x), ("x", "y"), (m.x, m.y, m.z), (m.x, pyo.Var())]:
        with pytest.raises(pp.PatternsError, match="two different variables"):
            pp.plot.patterns(r, ax, variables=wrong)


def test_a_large_family_makes_few_curves(ax):
    m = to_model(banded(500))
    r = relaxed(m, patterns="ML+AC+CH+SC", cuts="none")
    pp.plot.patterns(r, ax)
    assert len(touched(ax, "shifted_chain")) < 50 < len(r.patterns) / 10


def test_a_shifted_variable_is_named_with_its_centre(ax):
    m = model(lambda x: (x - 100) ** 4 - (x - 100) ** 2, x=(99, 101))
    pp.plot.patterns(relaxed(m), ax)
    assert ax.get_xlabel() == "exponent of (x-100)"


@pytest.mark.parametrize(
    ("objective", "support"),
    [
        (lambda x, y: 3, set()),
        (lambda x, y: x + y, {(1, 0), (0, 1)}),
        (lambda x, y: x**40 * y, {(40, 1)}),
    ],
)
def test_an_odd_lattice_shows_its_support_on_few_whole_ticks(objective, support, ax):
    m = model(objective, x=(0, 1), y=(0, 1))
    pp.plot.patterns(relaxed(m, cuts="none"), ax).figure.savefig(io.BytesIO())
    labels = ax.get_legend_handles_labels()[1]
    assert (points(ax, "support") if "support" in labels else set()) - {(0, 0)} == support
    assert all(ax.viewLim.contains(*point) for point in {(0, 0), *support})
    ticks = [*ax.get_xticks(), *ax.get_yticks()]
    assert len(ticks) < 20 and all(tick == round(tick) for tick in ticks)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("centre, patterns", [(0, "chain"), (1000, "auto")])
def test_a_chain_gives_the_convex_envelope(sense, centre, patterns, ax):
    m = model(lambda x: sense * sextic(x - centre), sense, x=(centre - 2, centre + 2))
    assert pp.plot.polynomial(relaxed(m, patterns=patterns), ax) is ax
    x, estimate = drawn(ax, "relaxation").get_data()
    values = sextic(x - centre)
    assert sense * drawn(ax, "objective").get_ydata() == pytest.approx(values, abs=1e-9)
    a, b, c = ConvexHull(np.column_stack([x, values])).equations.T
    envelope = np.max(-(np.outer(x, a[b < 0]) + c[b < 0]) / b[b < 0], axis=1)
    assert (sense * estimate <= values + 1e-9).all()
    assert sense * estimate == pytest.approx(envelope, abs=0.05)


@pytest.mark.parametrize("patterns", ["singleton", "expression_tree", "BF"])
def test_the_lowest_point_of_a_weak_relaxation_is_its_bound(patterns, ax):
    m = model(lambda x: sextic(x) - x, x=(-2, 2))
    r = relaxed(m, patterns=patterns)
    pp.plot.polynomial(r, ax)
    assert np.nanmin(drawn(ax, "relaxation").get_ydata()) == pytest.approx(r.bound, rel=1e-3)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_only_feasible_points_are_solid(domain, ax):
    m = model(sextic, x=(-2, 2))
    m.x.domain = domain
    m.outside = pyo.Constraint(expr=m.x**2 >= 1)
    pp.plot.polynomial(relaxed(m), ax)
    x, values = drawn(ax, "objective").get_data()
    assert np.abs(x[np.isfinite(values)]).min() == pytest.approx(1, abs=0.01)
    assert (len(x) == 4) == (domain is pyo.Integers)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_infeasible_relaxation_has_no_curve(ax):
    m = model(sextic, x=(-2, 2))
    m.never = pyo.Constraint(expr=m.x**4 - m.x**2 <= -1)
    pp.plot.polynomial(relaxed(m, patterns="chain"), ax)
    assert np.isnan(drawn(ax, "relaxation").get_ydata()).all()


def test_a_polynomial_needs_one_variable_with_an_interval(ax):
    for m, message in [
        (example_1(), "exactly one variable"),
        (model(lambda x: x, x=(0, None)), "no finite interval"),
        (model(sextic, x=(1, 1)), "no finite interval"),
    ]:
        with pytest.raises(pp.PatternsError, match=message):
            pp.plot.polynomial(relaxed(m), ax)


def test_the_progress_of_a_separation(ax):
    m = to_model(dense(2, 4))
    relaxed(m, patterns="ML+AC", cuts="none")
    result = pp.Separator(m).solve()
    assert pp.plot.progress(result, ax) is ax
    assert drawn(ax, "proven bound").get_xydata().tolist() == [
        [step.number, step.bound] for step in result.history
    ]


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory], ids=["legacy", "new"])
def test_the_progress_of_a_search(factory, ax):
    m = model(sextic, pyo.maximize, x=(-2, 2))
    pp.plot.progress(factory("polypat").solve(m), ax)
    for label in ("incumbent", "proven bound"):
        assert drawn(ax, label).get_ydata()[-1] == pytest.approx(pyo.value(m.f), rel=1e-3)


def test_an_infeasible_search_has_neither_an_incumbent_nor_a_last_bound(ax):
    m = model(sextic, x=(-2, 2))
    m.never = pyo.Constraint(expr=m.x**2 >= 9)
    pp.plot.progress(pyo.SolverFactory("polypat").solve(m), ax).figure.savefig(io.BytesIO())
    seconds, incumbents = drawn(ax, "incumbent").get_data()
    assert len(seconds) > 0 and np.isnan(incumbents).all()
    assert np.isnan(drawn(ax, "proven bound").get_ydata()[-1])
    assert ax.get_xlim()[0] == 0 and np.isfinite(ax.get_ylim()).all()


def test_without_axes_there_is_a_new_figure():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    m = example_1()
    ax = pp.plot.patterns(relaxed(m, patterns="ML"))
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_wrong_arguments_are_named(ax):
    m = model(sextic, x=(-2, 2))
    r = relaxed(m)
    for draw in (pp.plot.patterns, pp.plot.polynomial):
        with pytest.raises(pp.PatternsError, match=r"relaxation\(model\)"):
            draw(m, ax)
        with pytest.raises(pp.PatternsError, match="not Figure"):
            draw(r, ax.figure)
    for wrong in (r, None, pyo.SolverFactory("highs").solve(m), SolverFactory("highs").solve(m)):
        with pytest.raises(pp.PatternsError, match="no history"):
            pp.plot.progress(wrong, ax)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    m = model(sextic, x=(-2, 2))
    results, r = pyo.SolverFactory("polypat").solve(m), relaxed(m)
    for name in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, name, None)
    for draw, what in (pp.plot.patterns, r), (pp.plot.polynomial, r), (pp.plot.progress, results):
        with pytest.raises(pp.PatternsError, match=r"pyomo_patterns\[plot\]"):
            draw(what)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_pieces_follow_the_polynomial_from_its_safe_side(ax, sense):
    r = relaxed(model(sextic, sense, x=(-2, 2)), pieces=8)
    x, y = drawn(pp.plot.polynomial(r, ax), "pieces").get_data()
    errors = int(sense) * (sextic(x) - y)
    assert errors.min() > -1e-5 and errors.mean() < 1.5
    ends = [line.get_xdata()[0] for line in ax.lines if len(set(line.get_xdata())) == 1]
    assert ends == pytest.approx(np.linspace(-2, 2, 9)[1:-1])
