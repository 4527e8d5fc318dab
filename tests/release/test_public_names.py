"""A program written against any release keeps working. Add to these tables, and never cut them."""

import inspect
import pkgutil
import warnings

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from stored_objects import on_a_line

import pyomo_patterns as pp

SIGNATURES = {
    "relaxation": lambda model: ...,
    "bound": lambda model, **given: ...,
    "explain": lambda model, **given: ...,
    "read": lambda path: ...,
    "modeling.tighten:Tighten.apply_to": lambda self, model, **given: ...,
    "from_sympy": lambda objective, bounds, constraints=(), sense=pyo.minimize: ...,
    "verify": lambda certificate, model=None, *, assume=False, max_work=...: ...,
    "Certificate.load": lambda path, *, max_bytes=200_000_000: ...,
    "Certificate.save": lambda self, path: ...,
    "Certificate.to_sympy": lambda self: ...,
    "Separator": lambda model, solver="highs", oracle="eigen", tolerance=1e-4, **given: ...,
    "Separator.solve": lambda self, callback=None, **given: ...,
    "Separator.subproblem": lambda self, pattern: ...,
    "Pattern": lambda generators: ...,
    "Pattern.describe": lambda self: ...,
    "Multilinear": lambda generators: ...,
    "Chain": lambda generators, degree: ...,
    "Shifted": lambda pattern, by, linked=False: ...,
    "Submonoid": lambda generators=(), order=1, degrees=None: ...,
    "BoundFactor": lambda generators, degrees: ...,
    "Moment": lambda generators=(), order=None, cliques=False: ...,
    "Circuit": lambda generators: ...,
    "Localizer": lambda basis=((),), lower=(), upper=(): ...,
    "plot.patterns": lambda relaxation, ax=None, *, variables=None: ...,
    "plot.polynomial": lambda relaxation, ax=None: ...,
    "plot.progress": lambda result, ax=None: ...,
    "modeling.handle:Relaxation.moment": lambda self, expression: ...,
    "modeling.handle:Relaxation.conic_model": lambda self: ...,
    "modeling.handle:Relaxation.write": lambda self, path: ...,
    "modeling.relax:Relax.apply_to": lambda self, model, **given: ...,
    "modeling.relax:Relax.create_using": lambda self, model, **given: ...,
    "modeling.solver:GlobalSolver.solve": lambda self, model, **given: ...,
    "modeling.clarabel_solver:ClarabelSolver.solve": (
        lambda self, model, tee=False, timelimit=None, load_solutions=True, options=None: ...
    ),
    "separation.rounds:Round.add_cut": lambda self, relation: ...,
    "separation.rounds:Round.stop": lambda self: ...,
}
"""A default of ``...`` may change."""

MEMBERS = {
    "modeling.handle:Relaxation": "bound objective patterns variables cutoff",
    "modeling.bound:Bound": "value status seconds certificate incumbent",
    "modeling.explain:Conflict": "constraints bounds is_minimal certificate",
    "modeling.solving.watching:Report": "seconds nodes incumbent bound point improved stop",
    "separation.rounds:Result": "bound status rounds cuts solver_bound message history",
    "separation.rounds:Round": "number bound violation cuts source solver_bound seconds",
    "Certificate": "bound assumptions",
    "Pattern": "generators name exponents exact",
    "Chain": "degree",
    "Shifted": "pattern by linked",
    "Submonoid": "order degrees",
    "BoundFactor": "degrees",
    "Moment": "order cliques",
    "Localizer": "basis lower upper size entries",
    "modeling.solver:GlobalSolver": "CONFIG available version",
    "modeling.clarabel_solver:ClarabelSolver": (
        "name available version license_is_valid warm_start_capable"
    ),
}

PLUGINS = [
    (pyo.TransformationFactory, "polypat.relax", "modeling.relax:Relax"),
    (pyo.TransformationFactory, "polypat.strengthen", "modeling.strengthen:Strengthen"),
    (pyo.TransformationFactory, "polypat.tighten", "modeling.tighten:Tighten"),
    (pyo.SolverFactory, "polypat", "modeling.solver:GlobalSolver"),
    (SolverFactory, "polypat", "modeling.solver:GlobalSolver"),
    (pyo.SolverFactory, "polypat.clarabel", "modeling.clarabel_solver:ClarabelSolver"),
]

LIMITS = {"max_degree": 1_000, "max_terms": 2_000_000, "max_pattern_size": 100_000}

PATTERN_NAMES = (
    "auto singleton multilinear axis_chain chain shifted_chain submonoid expression_tree "
    "bound_factor moment circuit constraint_products ML AC CH SC TS BF ML+AC ML,CH"
)

BOUND_OPTIONS = [
    *({"patterns": name} for name in PATTERN_NAMES.split()),
    *({"effort": effort} for effort in ("low", "medium", "high")),
    *({"nonpolynomial": treatment} for treatment in ("error", "keep", "drop")),
    {"conic_solver": "clarabel", "time_limit": 60, "tee": True, "targets": None, **LIMITS},
]


def find(path):
    package = "pyomo_patterns." if ":" in path else "pyomo_patterns:"
    return pkgutil.resolve_name(package + path)


def is_a_bound(value):
    """`on_a_line` maximises x - x^3 + 1 over [0, 2]."""
    return 1 + 2 / 27**0.5 - 1e-6 <= value <= 10


@pytest.mark.parametrize("path", SIGNATURES)
def test_every_call_still_binds(path):
    then = inspect.signature(SIGNATURES[path]).parameters
    now = inspect.signature(find(path)).parameters
    for position, (name, old) in enumerate(then.items()):
        if old.kind is old.VAR_KEYWORD:
            assert old.kind in [new.kind for new in now.values()]
            continue
        assert old.default in (old.empty, ..., now[name].default)
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert (list(now)[position], now[name].kind) == (name, old.kind)
    for new in (now[name] for name in now.keys() - then.keys()):
        assert new.default is not new.empty or new.kind is new.VAR_KEYWORD


@pytest.mark.parametrize("path", MEMBERS)
def test_members(path):
    kind = find(path)
    assert set(MEMBERS[path].split()) <= {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}


def test_exports_and_errors():
    names = {path for path in SIGNATURES if "." not in path}
    errors = {"PatternsError", "CertificateError", "AccuracyWarning"}
    assert names | errors | {"Certificate"} <= set(pp.__all__)
    assert issubclass(pp.CertificateError, pp.PatternsError)
    assert issubclass(pp.PatternsError, Exception)
    assert issubclass(pp.AccuracyWarning, UserWarning)


@pytest.mark.parametrize(("factory", "name", "path"), PLUGINS)
def test_plugins(factory, name, path):
    assert isinstance(factory(name), find(path))


@pytest.mark.parametrize("options", BOUND_OPTIONS, ids=str)
def test_options_of_a_bound(options):
    assert is_a_bound(pp.bound(on_a_line(), **options).value)


@pytest.mark.parametrize("name", ["polypat.relax", "polypat.strengthen"])
@pytest.mark.parametrize("cuts", ["tight", "static", "none"])
def test_options_of_a_transformation(name, cuts):
    m, transformation = on_a_line(), pyo.TransformationFactory(name)
    options = {**BOUND_OPTIONS[-1], "effort": "low", "nonpolynomial": "keep", "patterns": "auto"}
    token = transformation.apply_to(m, cuts=cuts, **options | {"targets": [m.cost, m.rows]})
    assert m.polypat.moment.is_indexed() and m.polypat.objective.active and not m.cost.active
    assert cuts != "tight" or is_a_bound(pp.relaxation(m).bound)
    transformation.apply_to(m, reverse=token)
    assert m.cost.active and m.component("polypat") is None


@pytest.mark.parametrize("oracle", ["eigen", "sos", "lp"])
def test_options_of_the_separator(oracle):
    m = pyo.TransformationFactory("polypat.relax").create_using(
        on_a_line(), patterns="ML+AC+CH+SC", cuts="none"
    )
    options = {"oracle": oracle, "tolerance": 1e-3, "max_rounds": 3, "time_limit": 60}
    options |= {"max_age": 2, "intervals": 5, "conic_solver": "clarabel", "tee": True}
    assert is_a_bound(pp.Separator(m, solver="highs", **options).solve(**options).bound)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
@pytest.mark.parametrize("nested", [False, True])
def test_options_of_the_solver(factory, nested):
    options = {"rel_gap": 1e-5, "abs_gap": 1e-7, "time_limit": 60, "node_limit": 1000}
    options |= {"workers": 1, "executor": None, "load_solutions": True, "tee": True, **LIMITS}
    options |= {"raise_exception_on_nonoptimal_result": True}
    options |= {"threads": 2, "symbolic_solver_labels": True, "timer": None, "working_dir": "."}
    m = on_a_line()
    with warnings.catch_warnings(action="error"):
        results = factory("polypat").solve(m, **({"options": options} if nested else options))
    assert m.x.value == pytest.approx(3**-0.5, abs=1e-2)
    assert results.extra_info["nodes"] >= 0
    assert results.extra_info["history"][-1]._fields[:4] == (
        "seconds",
        "nodes",
        "incumbent",
        "bound",
    )


def test_arguments_and_results_of_the_legacy_interface():
    ignored = {"keepfiles": True, "solnfile": "none", "solver_io": "python", "suffixes": ["dual"]}
    with pyo.SolverFactory("polypat") as solver:
        assert solver.available() and solver.license_is_valid()
        results = solver.solve(on_a_line(), timelimit=60, report_timing=True, **ignored)
    assert pyo.check_optimal_termination(results)
    assert is_a_bound(results.problem.upper_bound)
    assert results.problem.lower_bound <= results.problem.upper_bound
    assert results.solver.name == "polypat"
    assert results.solver.wallclock_time == results.timing_info["wall_time"]
    tree = results.solver.statistics.branch_and_bound
    assert tree.number_of_bounded_subproblems == results.extra_info["nodes"]


def test_defaults():
    def holds(config, **defaults):
        return {name: config[name] for name in defaults} == defaults

    relax = pyo.TransformationFactory("polypat.relax").CONFIG
    assert holds(relax, effort="medium", cuts="tight", conic_solver="clarabel", **LIMITS)
    assert holds(pp.Separator.CONFIG, max_rounds=1000, max_age=3, intervals=9, time_limit=None)
    assert holds(SolverFactory("polypat").config, rel_gap=1e-4, abs_gap=1e-6, **LIMITS)


def test_the_version():
    version = SolverFactory("polypat").version()
    assert version >= (1, 2) and pp.__version__ == ".".join(map(str, version))


@pytest.mark.parametrize("options", [{"rel_gap": 0.01}, {"abs_gap": 0.01}, {"pieces": 4}], ids=str)
def test_options_of_accuracy(options):
    relaxed = pyo.TransformationFactory("polypat.relax").create_using(on_a_line(), **options)
    assert is_a_bound(pp.relaxation(relaxed).bound)


def test_options_of_tightening():
    m, tighten = on_a_line(), pyo.TransformationFactory("polypat.tighten")
    token = tighten.apply_to(m, cutoff=1.2, time_limit=60)
    assert 0 < m.x.lb < 3**-0.5 < m.x.ub < 2
    tighten.apply_to(m, reverse=token)
    assert m.x.bounds == (0, 2)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_options_that_control_a_run(factory):
    seen = []
    options = {"cutoff": 1.0, "target": 9.0, "callback": seen.append}
    assert factory("polypat").solve(on_a_line(), **options).extra_info["ending"] == "optimal"
    assert seen[-1].incumbent == pytest.approx(1 + 2 / 27**0.5, rel=1e-3)
    found = factory("polypat").solve(on_a_line(), solutions=2).extra_info
    assert len(found["solutions"]) == len(found["objectives"]) >= 1
    assert found["is_complete"] in (True, False)
