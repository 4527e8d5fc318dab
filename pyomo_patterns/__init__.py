"""Monomial pattern relaxations, proven bounds and global optima for Pyomo models.

Importing the package registers its transformations and solvers with Pyomo.

Each folder says what it builds on. Of the folders beside it, it may import those, and in turn
what those build on. Any may import the files beside this one, such as `errors` and `prices`.
"""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from pyomo_patterns.certificates.certificate import Certificate
from pyomo_patterns.errors import AccuracyWarning, CertificateError, PatternsError
from pyomo_patterns.modeling.bound import bound
from pyomo_patterns.modeling.explain import explain
from pyomo_patterns.modeling.files.nl_model import read
from pyomo_patterns.modeling.handle import relaxation
from pyomo_patterns.modeling.separator import Separator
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
from pyomo_patterns.version import __version__ as __version__

_PLUGINS = "relax", "strengthen", "tighten", "solver", "clarabel_solver"

for _plugin in (*_PLUGINS, "pickling.bounds", "pickling.release_1_0"):
    _import_module(f"{__name__}.modeling.{_plugin}")


def __getattr__(name: str) -> _ModuleType:
    """Import `plot` on first use, since matplotlib is optional and slow to import."""
    if name == "plot":
        return _import_module(f"{__name__}.plot")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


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
    "Separator",
    "Shifted",
    "Submonoid",
    "bound",
    "explain",
    "from_sympy",
    "read",
    "relaxation",
    "verify",
]
