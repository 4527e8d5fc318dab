"""A relaxation's proof, written out as a certificate."""

from collections.abc import Sequence

from pyomo_patterns.certificates.builder import Builder
from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.relaxation.relaxed import Relaxed


def certify(relaxed: Relaxed, omitted: Sequence[str] = ()) -> Certificate:
    """`omitted` names the constraints of the model that the problem leaves out."""
    builder = Builder(relaxed.domain)
    builder.root.prove(relaxed.bound, builder.leaf(relaxed))
    return builder.certificate(relaxed.bound, omitted)
