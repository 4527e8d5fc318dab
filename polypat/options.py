"""The library's options that each command takes. The library checks their values.

They are listed here so that the help needs no import of it. A test keeps the two in step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple


def number(text: str) -> int | float:
    """An integer where the text is one, so that both ``1000`` and ``1e3`` serve as a count."""
    value = float(text)
    return int(value) if value.is_integer() else value


class Option(NamedTuple):
    """`default` is the library's own, and is only shown."""

    name: str
    placeholder: str
    meaning: str
    default: Any = None
    kind: Callable[[str], Any] = number

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def help(self) -> str:
        return self.meaning + ("" if self.default is None else f" (default: {self.default})")


_TIME_LIMIT = Option("time_limit", "SECONDS", "stop after this long, with what is known by then")
_LIMITS = (
    Option("max_degree", "N", "the highest degree of a monomial", 1_000),
    Option("max_terms", "N", "the most terms of one expanded expression", 2_000_000),
    Option("max_pattern_size", "N", "the most coefficients of one pattern", 100_000),
)
_RELAXATION = (
    Option("patterns", "NAMES", "the patterns, such as multilinear,chain", "auto", str),
    Option("effort", "LEVEL", "the budget of auto: low, medium or high", "medium", str),
    Option("conic_solver", "NAME", "clarabel or mosek", "clarabel", str),
    Option("nonpolynomial", "HOW", "for other functions: lift, error, keep or drop", "lift", str),
    Option("targets", "NAME", "relax only these constraints or this objective", kind=str),
    _TIME_LIMIT,
)

SOLVE = (
    Option("rel_gap", "GAP", "stop at this relative gap", 1e-4),
    Option("abs_gap", "GAP", "stop at this absolute gap", 1e-6),
    _TIME_LIMIT,
    Option("node_limit", "N", "stop after this many nodes"),
    Option("cutoff", "VALUE", "count only points whose objective is at least this good"),
    Option("target", "VALUE", "stop at the first point whose objective is this good"),
    Option("workers", "N", "search this many subtrees at a time"),
    Option("warmstart", "0|1", "whether to try the file's initial values first", 1),
    Option("logfile", "FILE", "write the progress table to this file", kind=str),
    *_LIMITS,
)
RELAX = (
    Option("rel_gap", "GAP", "refine until the file's optimum is within this relative gap"),
    Option("abs_gap", "GAP", "refine until the file's optimum is within this absolute gap"),
    Option("pieces", "N", "divide ranges into this many equal pieces"),
    *_RELAXATION,
    Option("cuts", "HOW", "rows for curved patterns: tight, static or none", "tight", str),
    *_LIMITS,
)
BOUND = (
    Option("rel_gap", "GAP", "branch until the bound is within this relative gap of a point"),
    Option("abs_gap", "GAP", "branch until the bound is within this absolute gap of a point"),
    *_RELAXATION,
    *_LIMITS,
)
EXPLAIN = (_TIME_LIMIT, *_LIMITS)
VERIFY = (
    Option("max_work", "N", "the operations allowed beyond what the certificate's size explains"),
    Option("max_bytes", "N", "the largest certificate file to read"),
)
