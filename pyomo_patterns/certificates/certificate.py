"""A bound together with its proof."""

import os
from dataclasses import dataclass
from fractions import Fraction
from math import inf
from typing import Any

from pyomo_patterns.certificates import file, schema
from pyomo_patterns.certificates.data import Argument, Statement


@dataclass(frozen=True, repr=False)
class Certificate:
    """A problem, a bound on its optimum, and a proof. Only `verify` says whether it holds."""

    _statement: Statement
    _argument: Argument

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
            f"{variables[v].name} {'<=' if upper else '>='} {schema.encode_number(end)}"
            for (v,), upper, end in self._statement.assumptions
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file. It appears whole or not at all."""
        file.write(schema.encode(self._statement, self._argument), path)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, max_bytes: int = file.MAX_BYTES
    ) -> "Certificate":
        """Read a file that `save` wrote. Nothing in it is evaluated."""
        return cls(*schema.decode(file.read(path, max_bytes)))

    def to_sympy(self) -> Any:
        """A small certificate as a SymPy equation, whose right side is plainly nonnegative."""
        from pyomo_patterns.certificates.identity import identity  # SymPy is slow to import

        return identity(self._statement, self._argument)

    def __repr__(self) -> str:
        statement = self._statement
        claim = f"objective {'<=' if statement.maximise else '>='} "
        claim += str(schema.encode_number(statement.bound) or statement.bound)
        if statement.bound == (-inf if statement.maximise else inf):
            claim = "infeasible"
        if statement.assumptions:
            claim += f", assuming {', '.join(self.assumptions)}"
        sizes = f"variables: {len(statement.variables)}, constraints: {len(statement.constraints)}"
        return f"<Certificate: {claim}; {sizes}>"
