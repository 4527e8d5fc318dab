"""What section 7 claims, each as a test on the table, and the checks of our own numbers.

The paper judges box plots by eye. Here its words are thresholds on the share of the singletons'
gap that a family leaves: see `Table.gap_left`.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from benchmarks.paper.sets import DENSE, SPARSE
from benchmarks.paper.widths import ALL_FOUR, RELAXATIONS, SCIP_BOUND, SCIP_POINT, TRUE

WEAK, REASONABLE, CLOSE = 0.5, 0.25, 0.1

EQUAL = 1e-5
"""Values of nu that differ by less are equal, given the accuracy of the solves."""

_ROUNDING = 1e-11
"""An attained value is evaluated in floating point."""

_SCIP_TOLERANCE = 1e-4
"""SCIP's points may leave the box by 1e-6, and the polynomials' slopes reach the hundreds."""


class Finding(NamedTuple):
    statement: str
    holds: bool
    evidence: str


def claims(table):
    yield _equal(
        "One pattern that covers the support is exact (ML on A1*, CH on A2*, SC on A4*)",
        [
            table.nu(name, family) - table.nu(name, TRUE)
            for name, family in [("A1*", "ML"), ("A2*", "CH"), ("A4*", "SC")]
        ],
    )
    yield _equal("ML alone has nu = 1 on the diagonal set A2*", [table.nu("A2*", "ML") - 1])
    yield _axis_chains_help(table)
    yield _combination_helps(table)

    dense = [name for name in DENSE if name in table.sets]
    for statement, names, family, low, high in [
        ("SC is reasonably tight on A5* and A6*", ["A5*", "A6*"], "SC", None, REASONABLE),
        ("Chains alone are weak on dense sets", dense, "CH", WEAK, None),
        ("CH+SC comes close to the true width on dense sets", dense, "CH+SC", None, CLOSE),
        ("All four come close to the true width on dense sets", dense, ALL_FOUR, None, CLOSE),
        *((f"{f} alone is weak on A7* to A9*", SPARSE, f, WEAK, None) for f in ("ML", "CH", "SC")),
        ("All four are reasonably tight on A7* to A9*", SPARSE, ALL_FOUR, None, REASONABLE),
        ("All four come close on A8* and A9*", ["A8*", "A9*"], ALL_FOUR, None, CLOSE),
    ]:
        gaps = [table.gap_left(name, family) for name in names]
        holds = min(gaps) >= low if high is None else max(gaps) <= high
        needed = f"at least {low:.0%}" if high is None else f"at most {high:.0%}"
        yield Finding(statement, holds, f"gap left {_shares(gaps)}; needs {needed}")

    gaps = [table.gap_left(name, "ML") for name in dense]
    falls = all(later < earlier for earlier, later in pairwise(gaps))
    yield Finding("ML improves with the degree on dense sets", falls, f"gap left {_shares(gaps)}")


def _shares(gaps):
    return ", ".join(f"{gap:.1%}" for gap in gaps)


def _equal(statement, differences):
    largest = np.abs(np.concatenate(differences)).max()
    return Finding(statement, largest <= EQUAL, f"largest difference in nu {largest:.0e}")


def _axis_chains_help(table):
    inexact = [name for name in table.sets if table.gap_left(name, "ML") > EQUAL]
    before, after = (np.array([table.gap_left(n, f) for n in inexact]) for f in ("ML", "ML+AC"))
    better = after < before - EQUAL
    evidence = (
        f"on {better.sum()} of the {len(inexact)} sets where ML is not exact; "
        f"mean gap left {after.mean():.1%} against {before.mean():.1%}"
    )
    return Finding("ML+AC beats ML", better.all(), evidence)


def _combination_helps(table):
    both, *alone = (table.gap_left("A3*", family) for family in ("ML+CH", "ML", "CH"))
    evidence = f"gap left {both:.1%} against {_shares(alone)}; needs at most half"
    return Finding("ML+CH is far better than ML or CH on A3*", both <= min(alone) / 2, evidence)


def checks(table):
    """If one of these fails, a bound or an optimum is wrong."""
    overshoots = np.concatenate([_inside(table, method, TRUE) for method in RELAXATIONS])
    wrong = int((overshoots > _ROUNDING).sum())
    yield Finding(
        "No bound cuts off an attained value", not wrong, f"{wrong} of {len(overshoots)} bounds do"
    )
    beaten, excluded = _inside(table, TRUE, SCIP_POINT), _inside(table, SCIP_BOUND, TRUE)
    if len(beaten):
        agreed = np.maximum(beaten, excluded) <= _SCIP_TOLERANCE
        proven = agreed & (excluded >= -_SCIP_TOLERANCE)
        yield Finding(
            "Our optima lie between SCIP's bounds and its best values",
            agreed.all(),
            f"{agreed.sum()} of {len(agreed)} do, and SCIP proves {proven.sum()} of them optimal",
        )


def _inside(table, outer, inner):
    """By how much each end of the range by `outer` lies inside the range by `inner`."""
    pairs = (
        pair
        for name in table.sets
        for pair in zip(table.rows(name, outer), table.rows(name, inner), strict=False)
    )
    return np.ravel([(a.minimum - b.minimum, b.maximum - a.maximum) for a, b in pairs])
