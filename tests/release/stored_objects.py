"""What a user may have stored, and the archives in which earlier releases stored it.

``python tests/release/stored_objects.py NAME`` writes ``NAME.tar.xz`` with the package that Python
finds. Add an archive for each new pickle format, and never write an old one again.
"""

import io
import json
import pickle
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import pyomo.environ as pyo
from pyomo.core.expr import MaxExpression

import pyomo_patterns as pp

FOLDER = Path(__file__).parent
FREE = (None, None)


def model(objective, x=(0, 2), y=(-1, 1), rows=lambda m: (), domain=pyo.Reals, **sense):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x, domain=domain), pyo.Var(bounds=y, domain=domain)
    m.p = pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=objective(m.x, m.y) + m.p, **sense)
    m.rows = pyo.ConstraintList()
    for relation in rows(m):
        m.rows.add(relation)
    return m


def disc():
    return model(
        lambda x, y: x**4 - x**2 * y + x * y**3 - x * y - x,
        rows=lambda m: [m.x**2 + m.y**2 <= 1.5, pyo.inequality(-1, m.x - m.y, 1)],
    )


def on_a_line():
    return model(lambda x, y: x * y + x**2 * y, rows=lambda m: [m.x + m.y == 1], sense=pyo.maximize)


def motzkin():
    return model(lambda x, y: x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + x * y, (-2, 2), (-2, 2))


def far_away():
    return model(
        lambda x, y: (x - 1000.5) ** 4 - (x - 1000) * (y + 50) + x * y / 1e5,
        (1000, 1001),
        (-51, -49),
    )


def ball():
    return model(
        lambda x, y: x * y,
        FREE,
        FREE,
        lambda m: [(m.x - 1) ** 2 + (m.y - 2) ** 2 + (m.x - m.y) ** 2 <= 1],
    )


def quartic_ball():
    return model(lambda x, y: x * y, FREE, FREE, lambda m: [m.x**4 + m.y**4 - m.x**2 * m.y <= 3])


def integers():
    return model(
        lambda x, y: x * y - y**2, FREE, (0, 1), lambda m: [m.x**2 <= 5], domain=pyo.Integers
    )


def carried():
    m = model(lambda x, y: x * y)
    m.t, m.fixed = pyo.Var(), pyo.Var(initialize=3)
    m.fixed.fix()
    m.rows.add(m.fixed * m.t >= m.x**2 - 2 * m.x * m.y)
    m.cost.set_value(m.t + m.p)
    return m


def with_a_sine():
    m = on_a_line()
    m.wave = pyo.Constraint(expr=pyo.sin(m.x) <= 2)
    return m


def infeasible():
    return model(lambda x, y: x, (0, 1), (0, 1), lambda m: [m.x * m.y >= 0.6, m.x + m.y <= 1])


def empty_box():
    return model(lambda x, y: x * y, x=(1, 0))


class Corner(pp.Pattern):
    def describe(self):
        return (pp.Localizer(lower=(0, 1)), pp.Localizer(basis=((), (0,)), upper=(1,)))


def given_patterns(m):
    return [
        pp.Multilinear([m.x, m.y]),
        pp.Chain(m.x, 4),
        pp.Shifted(pp.Chain(m.y, 3), by=m.x),
        pp.Submonoid([m.x, m.y], order=2, degrees=(4, 2)),
        pp.BoundFactor([m.x, m.y], degrees=(2, 1)),
        pp.Moment([m.x, m.y], order=2),
        Corner([m.x, m.y]),
    ]


RELAXED = {
    "auto": (disc, {}),
    "paper": (disc, {"patterns": "singleton+ML+AC+CH+SC"}),
    "tree": (disc, {"patterns": "expression_tree"}),
    "products": (on_a_line, {"patterns": "bound_factor+constraint_products+submonoid+moment"}),
    "circuit": (motzkin, {"patterns": "circuit+multilinear"}),
    "given": (disc, {"patterns": given_patterns}),
    "static": (on_a_line, {"cuts": "static"}),
    "strengthened": (on_a_line, {"transformation": "polypat.strengthen"}),
    "targets": (with_a_sine, {"targets": lambda m: [m.cost, m.rows]}),
    "dropped": (with_a_sine, {"nonpolynomial": "drop"}),
    "shifted": (far_away, {}),
    "derived": (ball, {}),
    "outgrown": (quartic_ball, {}),
    "integers": (integers, {}),
    "carried": (carried, {}),
    "infeasible": (infeasible, {"patterns": "multilinear"}),
    "empty_box": (empty_box, {}),
    "separated": (disc, {"patterns": "ML+AC+CH+SC", "cuts": "none"}),
}
"""For each relaxed model: the function that builds it, and the options."""

BOUNDED = [
    "auto",
    "products",
    "circuit",
    "dropped",
    "shifted",
    "derived",
    "outgrown",
    "integers",
    "carried",
    "infeasible",
    "empty_box",
]
"""Those that also give a Bound and a certificate."""


def lifted():
    return model(
        lambda x, y: y / (x + 1) - x * y + (x + y) ** 2,
        rows=lambda m: [pyo.sqrt(m.x) + pyo.log(m.y + 2) >= 1],
    )


def free():
    return model(lambda x, y: (x - 1) ** 2 + (x * y - 2) ** 2 + y**2, FREE, FREE)


LATER = {"lifted": lifted, "cutoff": free}
"""The models that release 1.0 refused."""


def stepped():
    m = model(lambda x, y: (x + 0.1) ** 0.5 - x * y + pyo.floor(3 * y) / 4)
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.rows.add(MaxExpression([m.x, m.y]) * m.n >= 1.3)
    return m


REFINED = {"root": {}, "gap": {"rel_gap": 1e-3}, "pieces": {"pieces": 3}}
"""The options with which release 1.2 has relaxed `stepped`."""


def options_of(name, m):
    return {key: value(m) if callable(value) else value for key, value in RELAXED[name][1].items()}


def facts(m):
    """What the handle of a relaxed model says, as JSON values."""
    r = pp.relaxation(m)
    said = {
        "bound": r.bound,
        "patterns": [[pattern.name, pattern.exponents] for pattern in r.patterns],
        "variables": [variable.name for variable in r.variables],
        "objective": str(r.objective.expr),
        "moment": str(r.moment(m.x * m.y)) if r.patterns else None,
        "conic moments": sorted(r.conic_model().moment),
    }
    return json.loads(json.dumps(said))


def _files():
    for name, (build, _) in RELAXED.items():
        m = build()
        options = options_of(name, m)
        transformation = options.pop("transformation", "polypat.relax")
        token = pyo.TransformationFactory(transformation).apply_to(m, **options)
        if name == "separated":
            pp.Separator(m).solve(max_rounds=3)
        yield f"model {name}", (m, token, facts(m))
    for name in BOUNDED:
        m = RELAXED[name][0]()
        bound = pp.bound(m, **options_of(name, m))
        yield f"bound {name}", (bound, bound.value, bound.status)
        yield f"certificate {name}", (bound.certificate, bound.value)
        with tempfile.TemporaryDirectory() as folder:
            bound.certificate.save(path := Path(folder, "saved.json"))
            yield f"file {name}", (path.read_text(), bound.value)
    yield "bound with its certificate", (bound, bound.value, bound.status)
    for name, build in LATER.items():
        m = build()
        bound = pp.bound(m, rel_gap=0.1) if name == "lifted" else pp.bound(m, effort="low")
        yield f"bound {name}", (bound, bound.value, bound.status)
        token = pyo.TransformationFactory("polypat.relax").apply_to(m, effort="low")
        yield f"model {name}", (m, token, facts(m))
    for name, options in REFINED.items():
        token = pyo.TransformationFactory("polypat.relax").apply_to(m := stepped(), **options)
        yield f"model {name}", (m, token, facts(m))
    bound = pp.bound(stepped(), rel_gap=0.1)
    yield "bound stepped", (bound, bound.value, bound.status)
    token = pyo.TransformationFactory("polypat.tighten").apply_to(m := ball())
    yield "tightened", (m, token)

    m = disc()
    yield "patterns", (m, given_patterns(m)[:-1])
    relaxed = pyo.TransformationFactory("polypat.relax").create_using(m, patterns="ML+AC+CH+SC")
    yield "handle", (pp.relaxation(relaxed), pp.relaxation(relaxed).bound)
    yield "family", (pp.relaxation(relaxed).patterns, pp.relaxation(relaxed).bound)
    yield "separator result", pp.Separator(relaxed).solve()
    yield "solver results", pyo.SolverFactory("polypat").solve(disc())


def write(archive):
    with tarfile.open(FOLDER / f"{archive}.tar.xz", "x:xz", preset=9) as tar:
        for name, content in _files():
            data = pickle.dumps(content)
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))


@cache
def pickles(archive):
    """The bytes of each pickle in an archive, by name."""
    with tarfile.open(FOLDER / f"{archive}.tar.xz") as tar:
        return {member.name: tar.extractfile(member).read() for member in tar}


if __name__ == "__main__":
    write(sys.argv[1])
