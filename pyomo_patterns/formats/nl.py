"""An ``.nl`` file as plain data: its segments, read and checked against its header."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.formats.header import Header, read_header
from pyomo_patterns.formats.integers import integer_variables
from pyomo_patterns.formats.operators import Token, read_expression
from pyomo_patterns.formats.records import (
    BinaryRecords,
    Records,
    TextRecords,
    decoded,
    opened,
    quoted,
)

Interval = tuple[float, float]

_SUFFIX_TARGET = 3
_SUFFIX_IS_REAL = 4
"""Bit masks for the kind of a suffix."""


@dataclass(slots=True)
class Body:
    """The sum of an expression in prefix order and of linear terms (variable, coefficient)."""

    tokens: list[Token] = field(default_factory=list)
    linear: list[tuple[int, float]] = field(default_factory=list)
    place: str = ""
    """Where the expression starts in the file."""


@dataclass
class NlFile:
    """A model. Variables, constraints and objectives are numbered from 0, as in the file."""

    path: Path
    header: Header
    bounds: list[Interval] = field(default_factory=list)
    integers: list[int] = field(default_factory=list)
    ranges: list[Interval] = field(default_factory=list)
    constraints: dict[int, Body] = field(default_factory=lambda: defaultdict(Body))
    objectives: dict[int, Body] = field(default_factory=lambda: defaultdict(Body))
    maximised: set[int] = field(default_factory=set)
    initial_values: dict[int, float] = field(default_factory=dict)

    complements: dict[int, int] = field(default_factory=dict)
    """For a constraint that is a complementarity, the variable whose bounds it complements."""

    defined: dict[int, Body] = field(default_factory=dict)
    """The defined variables. Each uses only those before it."""

    suffixes: dict[str, dict[int, float]] = field(default_factory=dict)
    """The suffixes on variables. A value that is not listed is 0."""

    def ordered_sets(self) -> Iterator[tuple[int, list[tuple[float, int]]]]:
        """Each SOS constraint: its type, and its (weight, variable) pairs in order."""
        weights = self.suffixes.get("ref", {})
        members = defaultdict(list)
        for variable, number in self.suffixes.get("sosno", {}).items():
            if number:
                members[number].append((weights.get(variable, 0.0), variable))
        for number, pairs in members.items():
            yield (1 if number > 0 else 2), sorted(pairs)


def read_nl(path: Path) -> NlFile:
    """Read a text or binary ``.nl`` file, gzipped or not."""
    with opened(path) as (stream, capacity):
        if stream.peek(1).startswith(b"b"):
            text = TextRecords(path, stream)
            header = read_header(text, capacity)
            if not header.byte_order:
                raise text.error("the header declares binary numbers that are not IEEE's")
            offset = stream.tell() if stream.seekable() else 0
            return _Segments(BinaryRecords(path, stream, header.byte_order, offset), header).read()
        with decoded(stream, errors="replace") as lines:
            text = TextRecords(path, lines)
            file = _Segments(text, read_header(text, capacity)).read()
    if text.may_be_cut:  # by an editor, far more often than by a failed copy
        logging.getLogger("pyomo_patterns").warning(
            "%s has no line end after its last number. If the file is truncated, that number "
            "may be wrong. If it is complete, add a line end.",
            path,
        )
    return file


class _Segments:
    """Reads what follows the header. Nothing is allocated for what the header merely claims."""

    def __init__(self, records: Records, header: Header) -> None:
        self._records = records
        self._header = header
        self._file = NlFile(records.path, header)
        self._seen: set[str] = set()

    def read(self) -> NlFile:
        readers = {
            "F": self._imported_function,
            "S": self._suffix,
            "V": self._defined_variable,
            "C": self._constraint,
            "O": self._objective,
            "d": self._initial_duals,
            "x": self._initial_values,
            "r": self._ranges,
            "b": self._bounds,
            "k": self._column_counts,
            "K": self._column_counts,
            "J": self._jacobian_row,
            "G": self._gradient,
        }
        while key := self._records.key(optional=True):
            if key not in readers:
                raise self._records.error(f"expected a segment, but found {quoted(key)}")
            readers[key]()
        self._check_complete()
        self._find_integers()
        return self._file

    def _once(self, segment: str) -> None:
        if segment in self._seen:
            raise self._records.error(f"the segment {segment} appears twice")
        self._seen.add(segment)

    def _numbered(self, key: str, size: int, subject: str) -> int:
        number = self._records.index(size, subject)
        self._once(f"{key}{number}")
        return number

    def _pairs(
        self, length: int, size: int, subject: str, key: str = "n", *, infinite: bool = False
    ) -> list[tuple[int, float]]:
        records, pairs = self._records, []
        for _ in range(length):
            records.row()
            pairs.append((records.index(size, subject), records.real(key, infinite=infinite)))
        return pairs

    def _terms(self) -> list[tuple[int, float]]:
        return self._pairs(self._records.count(), self._header.variables, "variable")

    def _expression(self, body: Body) -> None:
        body.place = self._records.place()
        body.tokens = read_expression(self._records, self._header.variables, self._file.defined)

    def _imported_function(self) -> None:
        for _ in range(3):  # its number, its type and its arity
            self._records.integer()
        name = quoted(self._records.word())
        raise self._records.error(f"the imported function {name} is not supported")

    def _suffix(self) -> None:
        kind, length, name = self._records.count(), self._records.count(), self._records.word()
        header = self._header
        size, subject = (
            (header.variables, "variable"),
            (header.constraints, "constraint"),
            (header.objectives, "objective"),
            (1, "problem"),
        )[kind & _SUFFIX_TARGET]
        key = "n" if kind & _SUFFIX_IS_REAL else "l"
        values = self._pairs(length, size, subject, key, infinite=True)
        if subject == "variable":
            self._file.suffixes.setdefault(name, {}).update(values)

    def _defined_variable(self) -> None:
        records, first = self._records, self._header.variables
        end = first + self._header.defined_variables
        number, length = self._numbered("V", end, "variable"), records.count()
        records.integer()  # where it is used
        body = Body(linear=self._pairs(length, end, "variable"))
        if number < first:
            raise records.error(f"variable {number} is an ordinary one and cannot be defined")
        if any(used >= first and used not in self._file.defined for used, _ in body.linear):
            raise records.error(f"variable {number} uses one that is not defined before it")
        self._expression(body)
        self._file.defined[number] = body

    def _constraint(self) -> None:
        number = self._numbered("C", self._header.constraints, "constraint")
        self._expression(self._file.constraints[number])

    def _objective(self) -> None:
        number = self._numbered("O", self._header.objectives, "objective")
        sense = self._records.integer()
        if sense not in (0, 1):
            raise self._records.error(f"an objective's sense is 0 or 1, not {sense}")
        if sense:
            self._file.maximised.add(number)
        self._expression(self._file.objectives[number])

    def _initial_duals(self) -> None:
        self._pairs(self._records.count(), self._header.constraints, "constraint", infinite=True)

    def _initial_values(self) -> None:
        self._file.initial_values.update(self._terms())

    def _ranges(self) -> None:
        self._once("r")
        numbers = range(self._header.constraints)
        self._file.ranges = [self._interval("constraint", number) for number in numbers]

    def _bounds(self) -> None:
        self._once("b")
        numbers = range(self._header.variables)
        self._file.bounds = [self._interval("variable", number) for number in numbers]

    def _interval(self, subject: str, number: int) -> Interval:
        records = self._records
        kind = records.key()
        if kind == "5" and subject == "constraint":
            _, variable = records.integer(), records.integer() - 1
            if not 0 <= variable < self._header.variables:
                raise records.error(f"constraint {number} complements an unknown variable")
            self._file.complements[number] = variable
            return -math.inf, math.inf
        if kind not in "01234":
            raise records.error(f"expected the bounds of {subject} {number}, not {quoted(kind)}")
        lower = records.real(infinite=True) if kind in "024" else -math.inf
        upper = records.real(infinite=True) if kind in "01" else lower if kind == "4" else math.inf
        if lower == math.inf or upper == -math.inf:
            raise records.error(f"{subject} {number} has an infinite bound on the wrong side")
        return lower, upper

    def _column_counts(self) -> None:
        for _ in range(self._records.count()):
            self._records.row()
            self._records.count()

    def _jacobian_row(self) -> None:
        number = self._numbered("J", self._header.constraints, "constraint")
        self._file.constraints[number].linear = self._terms()

    def _gradient(self) -> None:
        number = self._numbered("G", self._header.objectives, "objective")
        self._file.objectives[number].linear = self._terms()

    def _check_complete(self) -> None:
        """A file that is cut between two segments must not pass for a smaller model."""
        if missing := next(self._missing(), None):
            raise self._records.error(f"the file ends without {missing}. It seems to be truncated")

    def _find_integers(self) -> None:
        file = self._file
        used = [self._variables_in(rows.values()) for rows in (file.constraints, file.objectives)]
        integers = integer_variables(self._header, *used)
        if integers is None:
            raise PatternsError(
                f"{file.path}: the header's counts of nonlinear variables do not fit the "
                "expressions, so it is not clear which variables are integers."
            )
        file.integers = integers

    def _variables_in(self, bodies: Iterable[Body]) -> set[int]:
        size = self._header.variables
        return {t for body in bodies for t in body.tokens if isinstance(t, int) and t < size}

    def _missing(self) -> Iterator[str]:
        header, file = self._header, self._file
        for key, size in (("C", header.constraints), ("O", header.objectives)):
            first = next(number for number in count() if f"{key}{number}" not in self._seen)
            if first < size:
                yield f"the segment {key}{first}"
        if len(file.ranges) < header.constraints:
            yield "the segment r, which holds the constraints' sides"
        if len(file.bounds) < header.variables:
            yield "the segment b, which holds the variables' bounds"
        for key, bodies, declared in (
            ("J", file.constraints, header.jacobian_entries),
            ("G", file.objectives, header.gradient_entries),
        ):
            found = sum(len(body.linear) for body in bodies.values())
            if found < declared:
                yield f"{declared - found:,} of the {declared:,} linear terms in segments {key}"
