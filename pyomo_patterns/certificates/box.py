"""The checker's box: the bounds proven so far at a node, and the monomials' ranges on it."""

from collections import defaultdict
from collections.abc import Sequence
from math import ceil, floor, inf
from typing import NamedTuple

from pyomo_patterns.certificates.data import Limit, Monomial, Number, Variable
from pyomo_patterns.certificates.exact import Arithmetic, Interval


class Ranges(dict[Monomial, Interval]):
    """The exact range of each monomial, computed when it is first asked for.

    A variable that has not been given a range takes it from `outer`.
    """

    def __init__(self, exact: Arithmetic, outer: "Ranges | None" = None) -> None:
        self.exact, self._outer = exact, outer
        self._products: defaultdict[int, set[Monomial]] = defaultdict(set)

    def __missing__(self, monomial: Monomial) -> Interval:
        if len(monomial) == 1 and self._outer is not None:
            return self._outer[monomial]
        powers: dict[int, int] = {}
        for v in monomial:
            powers[v] = powers.get(v, 0) + 1
        self.exact.pay(len(powers), 0, len(monomial))
        found = self[monomial] = self.exact.range([(self[v,], k) for v, k in powers.items()])
        for v in powers:
            self._products[v].add(monomial)
        return found

    def assign(self, v: int, interval: Interval) -> None:
        self[v,] = interval
        for monomial in self._products.pop(v, ()):
            self.pop(monomial, None)


class Part(NamedTuple):
    """Some of a variable's range: the closed interval, less the end `spared` if there is one."""

    lower: Number
    upper: Number
    spared: Number | None = None


class Box:
    """Bounds that can be changed and changed back, at a cost that does not depend on its size."""

    def __init__(self, variables: Sequence[Variable], exact: Arithmetic) -> None:
        self.variables, self.exact = variables, exact
        self.ends: list[tuple[Number, Number]] = [(-inf, inf)] * len(variables)
        self.ranges = Ranges(exact)
        self.empty = False
        self._trail: list[tuple[int, tuple[Number, Number], Interval]] = []
        for v, variable in enumerate(variables):
            exact.earn(2)
            self.ranges.assign(v, (-inf, inf, 1))
            self.narrow(Limit((v,), False, variable.lower))
            self.narrow(Limit((v,), True, variable.upper))

    def narrow(self, limit: Limit) -> None:
        (v,), is_upper, end = limit
        if self.variables[v].integer and abs(end) != inf:
            end = floor(end) if is_upper else ceil(end)
        lower, upper = self.ends[v]
        if is_upper and end < upper:
            self.assign(v, lower, end)
        elif not is_upper and end > lower:
            self.assign(v, end, upper)

    def assign(self, v: int, lower: Number, upper: Number) -> None:
        self._trail.append((v, self.ends[v], self.ranges[v,]))
        self.ends[v] = lower, upper
        self.ranges.assign(v, self.exact.interval(lower, upper))
        self.empty |= lower > upper

    def mark(self) -> tuple[int, bool]:
        """The present state, for `undo`."""
        return len(self._trail), self.empty

    def undo(self, mark: tuple[int, bool]) -> None:
        length, self.empty = mark
        while len(self._trail) > length:
            v, self.ends[v], interval = self._trail.pop()
            self.ranges.assign(v, interval)

    def beyond(self, limit: Limit) -> Part | None:
        """The values that `limit` would take from its variable, if there are any."""
        (v,), is_upper, end = limit
        lower, upper = self.ends[v]
        if end >= upper if is_upper else end <= lower:
            return None
        if end < lower if is_upper else end > upper:
            return Part(lower, upper)
        if self.variables[v].integer:
            part = Part(floor(end) + 1, upper) if is_upper else Part(lower, ceil(end) - 1)
            return part if part.lower <= part.upper else None
        return Part(end, upper, end) if is_upper else Part(lower, end, end)
