"""A user's own pattern type works however it is spelt, and its mistakes are caught."""

import pickle
import runpy
from dataclasses import dataclass
from pathlib import Path

import pytest
from relaxing import file_optimum, on_box, relax, relaxed_copy

import pyomo_patterns as pp
from pyomo_patterns.patterns.conditions import Vanishing


def hankel(order):
    return [pp.Localizer([[0] * k for k in range(order + 1)])]


@dataclass(frozen=True)
class Frozen(pp.Pattern):
    order: int

    def describe(self):
        return hankel(self.order)


class Plain(pp.Pattern):
    def __init__(self, variable, order):
        super().__init__(variable)
        self.order = order

    def describe(self):
        yield from hankel(self.order)


class Assigning(pp.Pattern):
    name = "objective"

    def __init__(self, variable, order):
        self.generators, self.conditions = variable, hankel(order)

    def describe(self):
        return self.conditions[0]


def saying(description):
    class Saying(pp.Pattern):
        exact = True

        def describe(self):
            return description()

    return Saying


def quartic():
    return on_box(lambda x, y: x**4 - 4 * x, x=(-2, 2), y=(1, 2))


@pytest.mark.parametrize("kind", [Frozen, Plain, Assigning])
def test_each_spelling_works(kind, tmp_path):
    m = quartic()
    patterns = [kind(m.x, 1), kind(m.x, 2)]
    twin = pickle.loads(pickle.dumps(relaxed_copy(m, patterns=patterns)))
    assert pp.relaxation(twin).bound == pytest.approx(-3)
    assert [len(pattern.exponents) for pattern in pp.relaxation(twin).patterns] == [3, 5]
    assert file_optimum(twin, tmp_path / "m.lp", labels=True) == pytest.approx(-3)
    m.cost.expr *= m.y
    shifted = pp.bound(m, patterns=pp.Shifted(kind(m.x, 2), by=m.y))
    assert shifted.value == pytest.approx(-6)


@pytest.mark.parametrize(
    ("description", "message"),
    [
        (lambda: None, "must give Localizer objects"),
        (lambda: [Vanishing((0,))], "must give Localizer objects"),
        (lambda: [pp.Localizer(lower=(1,))], "lower must .* from 0 to 0"),
        (lambda: [pp.Localizer(upper=(-1,))], "upper must"),
        (lambda: [pp.Localizer(lower=0)], "lower must be a tuple"),
        (lambda: [pp.Localizer(basis=(0, 1))], "each entry of basis"),
        (lambda: [pp.Localizer(basis=((0.5,),))], "each entry of basis"),
        (lambda: [pp.Localizer(basis=())], "basis is empty"),
        (lambda: hankel(500), "max_pattern_size"),
        (lambda: 1 / 0, "describe.. failed: ZeroDivisionError"),
    ],
)
def test_a_mistake_is_an_error(description, message):
    m = quartic()
    pattern = saying(description)(m.x)
    for patterns in (pattern, pp.Shifted(pattern, by=m.y)):
        with pytest.raises(pp.PatternsError, match=message):
            relax(m, patterns=patterns)


def test_a_constructor_that_forgets_the_generators():
    class Forgetful(Plain):
        def __init__(self):
            pass

    with pytest.raises(pp.PatternsError, match="no generators"):
        pp.bound(quartic(), patterns=Forgetful())


def test_a_subclass_of_a_built_in_type():
    class Quartic(pp.Chain):
        def __init__(self, variable):
            super().__init__(variable, 4)

    m = quartic()
    assert pp.bound(m, patterns=Quartic(m.x)).value == pytest.approx(-3)


def test_a_false_claim_to_be_exact_does_no_harm():
    m = quartic()
    pattern = saying(lambda: [pp.Localizer(lower=(0,))])(m.x)
    assert pp.bound(m, patterns=pattern).value == pytest.approx(-8)


@pytest.mark.parametrize("hold", [lambda y: y.fix(2), lambda y: y.setlb(2)])
def test_a_constant_among_the_generators_spoils_nothing(hold):
    m = on_box(lambda x, y, z: x * y * z - 2 * x - 2 * z, x=(0, 1), y=(1, 2), z=(0, 1))
    hold(m.y)
    generators = [m.x, m.y, m.z]
    own = saying(lambda: pp.Localizer(upper=(0, 1, 2)))(generators)
    for pattern in (own, pp.Multilinear(generators), pp.BoundFactor(generators, (1, 1, 1))):
        assert pp.bound(m, patterns=pattern).value == pytest.approx(-2)


def test_the_example(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/own_pattern.py"))
    assert "McCormick alone: -1.5000\nWith a Triangle: -1.0000" in capsys.readouterr().out
