"""Proofs about exp, log, powers and trigonometry in integer arithmetic.

Builds on no folder beside it.

This is part of the checker. It shares no code with `expressions`, and no result of a
floating-point library can make it accept a false claim.
"""

from pyomo_patterns.certificates.functions.claims import confirms, excludes

__all__ = ["confirms", "excludes"]
