"""Monomial pattern relaxations of polynomial Pyomo models.

Importing the package registers its transformations and solvers with Pyomo.
"""

from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.errors import AccuracyWarning, CertificateError, PatternsError
from pyomo_patterns.modeling import relax as _relax  # noqa: F401
from pyomo_patterns.modeling.bound import bound
from pyomo_patterns.modeling.handle import relaxation
from pyomo_patterns.modeling.sympy_model import from_sympy
from pyomo_patterns.modeling.verify import verify
from pyomo_patterns.patterns.base import Pattern
from pyomo_patterns.patterns.bound_factor import BoundFactor
from pyomo_patterns.patterns.chain import Chain
from pyomo_patterns.patterns.circuit import Circuit
from pyomo_patterns.patterns.conditions import Localizer
from pyomo_patterns.patterns.moment import Moment
from pyomo_patterns.patterns.multilinear import Multilinear
from pyomo_patterns.patterns.shifted import Shifted
from pyomo_patterns.patterns.submonoid import Submonoid

__all__ = [
    "AccuracyWarning",
    "BoundFactor",
    "Certificate",
    "CertificateError",
    "Chain",
    "Circuit",
    "Localizer",
    "Moment",
    "Multilinear",
    "Pattern",
    "PatternsError",
    "Shifted",
    "Submonoid",
    "bound",
    "from_sympy",
    "relaxation",
    "verify",
]
