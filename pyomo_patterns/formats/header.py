"""The ten lines that start an ``.nl`` file. They are text in the binary format, too."""

from dataclasses import dataclass
from pathlib import Path

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.formats.records import TextRecords, decoded, opened

_FOREIGN = "this is not an .nl file, which starts with a line such as 'g3 1 1 0' or 'b3 1 1 0'"
_MOST_OPTIONS = 9
_BYTE_ORDERS = {0: "=", 1: "<", 2: ">"}
"""For each kind of arithmetic that is IEEE's, its prefix for `struct`."""


@dataclass(frozen=True)
class Preamble:
    """What the first two lines declare, and a ``.sol`` file repeats."""

    options: tuple[int, ...]
    """AMPL's own settings."""

    bound_tolerance: float | None
    """Gay's ``vbtol``."""

    variables: int
    constraints: int


@dataclass(frozen=True)
class Header(Preamble):
    """What the header declares."""

    byte_order: str
    objectives: int
    defined_variables: int
    jacobian_entries: int
    gradient_entries: int

    nonlinear: tuple[int, int, int]
    """The counts of nonlinear variables: in both, in constraints, and in objectives."""

    integers: tuple[int, ...]
    """How many are integers in each of those blocks, and among the linear variables."""

    binaries: range
    """The variables that are declared binary. Only linear ones can be."""


def read_header(records: TextRecords, capacity: float) -> Header:
    """Read the header of a file of at most `capacity` bytes."""
    options, bound_tolerance = _first_line(records)
    variables, constraints, objectives, _, _, logical = _counts(records, 3, 6)
    _check_sizes(records, capacity, variables, constraints, objectives)
    if logical:
        raise records.error(f"logical constraints are not supported, and the model has {logical}")
    _counts(records, 2, 6)  # nonlinear rows; complementarities are read where they stand
    _counts(records, 2, 2)  # network rows, which are read like any other
    in_constraints, in_objectives, in_both = _counts(records, 3, 3)
    _, _, arithmetic, _ = _counts(records, 2, 4)
    binary, integer, *nonlinear_integers = _counts(records, 5, 5)
    nonlinear = (in_both, in_constraints, in_objectives)
    integers = (*nonlinear_integers, binary + integer)
    pairs = zip(integers, (*nonlinear, variables), strict=True)
    if any(not size <= end <= variables for size, end in pairs):
        raise records.error("the numbers of integer and nonlinear variables do not fit together")
    jacobian_entries, gradient_entries = _counts(records, 2, 2)
    _counts(records, 2, 2)  # the lengths of names
    return Header(
        options=options,
        bound_tolerance=bound_tolerance,
        byte_order=_BYTE_ORDERS.get(arithmetic, ""),
        variables=variables,
        constraints=constraints,
        objectives=objectives,
        defined_variables=sum(_counts(records, 5, 5)),
        jacobian_entries=jacobian_entries,
        gradient_entries=gradient_entries,
        nonlinear=nonlinear,
        integers=integers,
        binaries=range(variables - integer - binary, variables - integer),
    )


def preamble_of(path: Path) -> Preamble:
    """The preamble of a file that may be refused further on; an empty model's if there is none."""
    try:
        with opened(path) as (stream, _), decoded(stream, errors="replace") as lines:
            records = TextRecords(path, lines)
            options, bound_tolerance = _first_line(records)
            variables, constraints = _counts(records, 2, 2)
    except PatternsError:
        return Preamble((), None, 0, 0)
    return Preamble(options, bound_tolerance, variables, constraints)


def _first_line(records: TextRecords) -> tuple[tuple[int, ...], float | None]:
    if records.key(optional=True) not in ("g", "b"):
        raise records.error(_FOREIGN)
    stated = records.word() if records.remaining() else "0"
    if stated not in map(str, range(_MOST_OPTIONS + 1)):
        raise records.error(_FOREIGN)
    options = tuple(records.integer() for _ in range(int(stated)))
    tolerance = records.real() if options[1:2] == (3,) and records.remaining() else None
    while records.remaining():
        records.word()
    return options, tolerance


def _counts(records: TextRecords, required: int, known: int) -> list[int]:
    """The `known` counts of a line. Old writers stop after `required`, and new ones may add."""
    records.row()
    counts = [records.count() for _ in range(max(required, records.remaining()))]
    return (counts + [0] * known)[:known]


def _check_sizes(records: TextRecords, capacity: float, *counts: int) -> None:
    """Each variable, constraint and objective takes at least a byte."""
    for count, subject in zip(counts, ("variables", "constraints", "objectives"), strict=True):
        if count > capacity:
            raise records.error(
                f"the header declares {count:,} {subject}, but the file is too short for them. "
                "It is truncated or damaged"
            )
