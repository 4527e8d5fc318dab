"""The multipliers of a node's LP, kept beyond the next solve and turned into a certificate's terms.

The float bound allows for every rounding of the rows. The same multipliers on the exact rows
therefore prove at least as much.
"""

import math
from functools import cached_property

import numpy as np

from pyomo_patterns.algebra.rounding import Indices
from pyomo_patterns.certificates.data import Enclosure, Number
from pyomo_patterns.certificates.origins import RowOrigins
from pyomo_patterns.certificates.terms import Terms
from pyomo_patterns.core.arrays import picked
from pyomo_patterns.lp.program import NodeProgram
from pyomo_patterns.lp.proof import Proof
from pyomo_patterns.patterns.assembly import Placement
from pyomo_patterns.patterns.conditions import Localizer


class Duals:
    """The rows that `proof` uses, as they are on the box that `program` has loaded."""

    __slots__ = ("_ends", "_lines", "_recipes", "_repaired", "_sources", "_used", "_weights")

    def __init__(self, sources: "Sources", proof: Proof) -> None:
        assert proof.weights is not None
        program, self._sources, self._repaired = sources.program, sources, proof.repaired or {}
        used = proof.weights != 0
        used[list(self._repaired)] = True
        self._used = np.flatnonzero(used & (np.diff(program.rows.indptr) > 0))
        self._weights, self._recipes = (
            proof.weights[self._used],
            picked(program.recipes, self._used),
        )
        atoms = program.atoms
        starts = atoms.matrix.indptr
        self._lines = atoms.matrix.data[
            starts[atoms.first_line] : starts[atoms.first_column]
        ].copy()
        self._ends = atoms.ends.copy()

    def terms(self, rows: RowOrigins) -> Terms:
        """`rows` names the constraints of the LP's problem."""
        terms, atoms = Terms(), self._sources.program.atoms
        starts, numbers, shares = (part.tolist() for part in self._recipes)
        lines, ends = self._lines.reshape(-1, 3).tolist(), self._ends.reshape(-1, 2).T.tolist()
        for i, row in enumerate(self._used.tolist()):
            weight: Number = self._repaired.get(row, self._weights.item(i))
            own, values = numbers[starts[i] : starts[i + 1]], shares[starts[i] : starts[i + 1]]
            if own[0] == atoms.objective:
                terms.add_row(weight, rows.cutoff(values[1]))
            elif own[0] >= atoms.first_column:
                terms.add_row(weight, _enclosure(own[2] - atoms.first_column - 1, values))
            elif own[0] >= atoms.first_line:
                line = own[0] - atoms.first_line
                terms.add_row(weight, _enclosure(atoms.functions[line // 2][0], lines[line]))
            else:
                self._sources.add_condition(terms, rows, weight, own[0], values, ends)
        return terms


def _enclosure(variable: int, coefficients: list[float]) -> Enclosure:
    """A row with these coefficients of 1, of a function's argument and of its value."""
    constant, slope, own = coefficients
    return Enclosure(variable, own < 0, (-own * constant, -own * slope))


class Sources:
    """For each atom of a program, the pattern and the condition that it comes from."""

    def __init__(self, program: NodeProgram) -> None:
        self.program = program

    @cached_property
    def _places(self) -> tuple[list[Placement], Indices]:
        """The placements, and for each first atom of a condition its placement and position."""
        atoms = self.program.atoms
        placements = list(atoms.assembly.placements())
        places = np.zeros((atoms.first_line, 2), np.int32)
        for number, placement in enumerate(placements):
            places[placement.first_rows, 0] = number
            places[placement.first_rows, 1] = np.arange(len(placement.first_rows))
        return placements, places

    def add_condition(
        self,
        terms: Terms,
        rows: RowOrigins,
        weight: Number,
        first: int,
        entries: list[float],
        ends: list[list[float]],
    ) -> None:
        """Add the row with the weights `entries` on the atoms of a condition, from its `first`."""
        placements, places = self._places
        number, position = places[first].tolist()
        group, condition = placements[number].group, placements[number].condition
        pattern = self.program.atoms.assembly.members[group.members[position]]
        row = None if pattern._constraint is None else rows.constraint(pattern._constraint)
        generators = group.generators[position].tolist()
        low, high = ([side[j] for j in generators] for side in ends)
        roots = (_root(entries, len(condition.basis)),) if isinstance(condition, Localizer) else ()
        terms.add_condition(weight, row, condition, pattern.generators, roots, (low, high))


def _root(triangle: list[float], side: int) -> tuple[float, ...]:
    """The vector q behind the weights of q' M q on the lower triangle of M, which are exact."""
    sizes = [math.sqrt(triangle[i * (i + 3) // 2]) for i in range(side)]
    first = next(i for i, size in enumerate(sizes) if size)
    return tuple(
        math.copysign(size, triangle[i * (i + 1) // 2 + first]) if size else 0.0
        for i, size in enumerate(sizes)
    )
