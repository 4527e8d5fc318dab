"""A bound together with its proof."""

import os
from dataclasses import dataclass
from fractions import Fraction
from math import inf
from typing import Any

from pyomo_patterns.certificates import file
from pyomo_patterns.certificates.data import Statement, Tree
from pyomo_patterns.certificates.decoding import decode
from pyomo_patterns.certificates.encoding import encode
from pyomo_patterns.certificates.values import encode_number
from pyomo_patterns.garbage import rare_collection


@dataclass(frozen=True, repr=False)
class Certificate:
    """A problem, a bound on its optimum, and a proof. Only `verify` says whether it holds."""

    _statement: Statement
    _argument: Tree

    @property
    def bound(self) -> Fraction | float:
        """The bound that is claimed, in the model's own sense. Only an infinity is a float."""
        bound = self._statement.bound
        return bound if isinstance(bound, float) and abs(bound) == inf else Fraction(bound)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Bounds on variables that the proof uses, but that are neither given nor proven."""
        variables = self._statement.variables
        return tuple(
            f"{variables[v].name} {'<=' if upper else '>='} {encode_number(end)}"
            for (v,), upper, end in self._statement.assumptions
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file. It appears whole or not at all."""
        file.write(_as_text(self), path)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, max_bytes: int = file.MAX_BYTES
    ) -> "Certificate":
        """Read a file that `save` wrote. Nothing in it is evaluated."""
        with rare_collection():
            return cls(*decode(*file.from_text(file.read(path, max_bytes), path)))

    def to_sympy(self) -> Any:
        """A small certificate as a SymPy equation, whose right side is plainly nonnegative."""
        from pyomo_patterns.certificates.identity import identity  # SymPy is slow to import

        return identity(self._statement, self._argument)

    def __repr__(self) -> str:
        statement = self._statement
        claim = f"objective {'<=' if statement.maximise else '>='} "
        claim += str(encode_number(statement.bound) or statement.bound)
        if statement.bound == (-inf if statement.maximise else inf):
            claim = "infeasible"
        if statement.assumptions:
            claim += f", assuming {', '.join(self.assumptions)}"
        variables = len(statement.variables) - len(statement.definitions)
        sizes = f"variables: {variables}, constraints: {len(statement.constraints)}"
        if (nodes := len(self._argument.nodes)) > 1:
            sizes += f", leaves: {(nodes + 1) // 2}"
        return f"<Certificate: {claim}; {sizes}>"


def dumps(certificate: Certificate) -> bytes:
    """The content of the certificate's file."""
    return _as_text(certificate).encode("ascii")


def loads(content: bytes) -> Certificate:
    """The certificate that `dumps` made this from, in this release or an earlier one."""
    with rare_collection():
        return Certificate(*decode(*file.from_text(content.decode(), "The stored certificate")))


def _as_text(certificate: Certificate) -> str:
    with rare_collection():
        return file.as_text(encode(certificate._statement, certificate._argument))
