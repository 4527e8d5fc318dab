"""What every pattern type must do: hold on the box, and be exact if it says so."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from relaxing import NAMES, on_box, relaxed_copy
from scipy.optimize import minimize

import pyomo_patterns as pp
from pyomo_patterns.backends.program import unpack
from pyomo_patterns.modeling.relaxed.record import record_of
from pyomo_patterns.patterns.catalogue import FINDERS
from pyomo_patterns.patterns.expression_tree import Power, Product
from pyomo_patterns.patterns.shifted_chain import ShiftedChain
from pyomo_patterns.patterns.singleton import Singleton

X, Y, Z = (0,), (1,), (2,)

EXACT = {
    "multilinear": pp.Multilinear([X + X, Y, Z]),
    "even chain": pp.Chain([X], 6),
    "odd chain": pp.Chain([X + Y + Y], 3),
    "shifted chain": ShiftedChain([X, Y + Z], 3),
    "product": Product([X + Y, Z]),
    "power": Power([X], 5),
    "Shifted chain": pp.Shifted(pp.Chain([X], 4), by=Y),
    "Shifted chain, linked": pp.Shifted(pp.Chain([X], 3), by=Y + Y, linked=True),
    "Shifted multilinear": pp.Shifted(pp.Multilinear([X, Y]), by=Z),
    "Shifted power": pp.Shifted(Power([X], 3), by=Z),
    "Shifted twice": pp.Shifted(pp.Shifted(pp.Chain([X], 2), by=Y), by=Z),
}
OTHERS = {
    "singleton": Singleton([X + Y + Y]),
    "overlapping multilinear": pp.Multilinear([X + Y, X, Z]),
    "submonoid": pp.Submonoid([X + Y, Z], order=2),
    "capped submonoid": pp.Submonoid([X, Y, Z], order=3, degrees=(4, 2, 1)),
    "bound factor": pp.BoundFactor([X, Y], (3, 2)),
    "moment": pp.Moment([X, Y, Z], order=2),
    "circuit": pp.Circuit([X + Y, (), X * 4, Y * 4]),
    "Shifted singleton": pp.Shifted(Singleton([X + X]), by=Y),
    "Shifted submonoid": pp.Shifted(pp.Submonoid([X, Y], order=2), by=Z),
    "Shifted bound factor": pp.Shifted(pp.BoundFactor([X], (3,)), by=X + Y),
    "Shifted moment": pp.Shifted(pp.Moment([X, Y], order=1), by=Z, linked=True),
    "Shifted circuit": pp.Shifted(pp.Circuit([X, (), X * 4]), by=Z + Z, linked=True),
}
BOXES = {
    "unit": [(0, 1)] * 3,
    "mixed": [(-1, 1.5), (-1.25, -0.5), (0.3, 1.1)],
    "around zero": [(-0.7, 1), (-1, 0.6), (-1.1, 0)],
    "flat": [(-1, 1), (0.5, 0.5), (-1, 2)],
}


def model_on(box, terms=()):
    def objective(*x):
        return sum(c * pyo.prod(x[v] for v in monomial) for c, monomial in terms)

    return on_box(objective, **dict(zip("xyz", box, strict=True)))


def test_every_public_type_and_name_is_under_test():
    public = [getattr(pp, name) for name in pp.__all__]
    types = {t for t in public if isinstance(t, type) and issubclass(t, pp.Pattern)}
    assert types - {pp.Pattern} <= set(map(type, (EXACT | OTHERS).values()))
    assert set(NAMES) == set(FINDERS)


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("name", EXACT | OTHERS)
def test_moment_vectors_satisfy_the_description(name, box):
    m = relaxed_copy(model_on(BOXES[box]), patterns=(EXACT | OTHERS)[name], cuts="none")
    relaxed = record_of(m).linear.relaxed
    lifting, cones = relaxed.lifting, relaxed.lifting.program.cones
    inside = np.random.default_rng(0).uniform(*np.transpose(BOXES[box]), (10, 3))
    for point in [*inside, *product(*BOXES[box])]:
        local = relaxed.frame.to_local(np.array(point, float))
        moments = [np.prod(local[list(monomial)]) for monomial in lifting.assembly.monomials]
        rows = lifting.program.matrix @ (moments / lifting.column_scale)
        slacks = [*rows[: cones.linear]]
        for batch in cones.batches():
            slacks.append(np.linalg.eigvalsh(unpack(rows[batch.rows], batch.side)).min())
        for weights, own in cones.power_rows():
            slacks.append(np.prod(rows[own][:-1] ** np.array(weights, float)) - abs(rows[own][-1]))
        assert cones.zero == 0 and min(slacks, default=0) >= -1e-12


def brute_force(terms, box):
    def value(x):
        return sum(c * np.prod(x[list(monomial)], axis=0) for c, monomial in terms)

    grid = np.array(np.meshgrid(*(np.linspace(*ends, 21) for ends in box))).reshape(3, -1)
    starts = grid[:, np.argsort(value(grid))[:3]].T
    return min(minimize(value, start, bounds=box, tol=1e-12).fun for start in starts)


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("name", EXACT | OTHERS)
def test_support_function_against_brute_force(name, box):
    pattern = (EXACT | OTHERS)[name]
    m = relaxed_copy(model_on(BOXES[box]), patterns=pattern, cuts="none")
    built = pp.relaxation(m).patterns[0]
    assert built.exact == (name in EXACT)
    for seed in range(2):
        coefficients = np.random.default_rng(seed).normal(size=len(built.exponents)).tolist()
        terms = list(zip(coefficients, built.exponents, strict=True))
        bound = pp.bound(model_on(BOXES[box], terms), patterns=pattern).value
        minimum = brute_force(terms, BOXES[box])
        assert bound <= minimum + 1e-12
        assert not built.exact or bound == pytest.approx(minimum, abs=1e-5)
