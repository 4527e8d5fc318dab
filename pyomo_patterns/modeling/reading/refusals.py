"""The error for components that cannot be read as asked."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyomo_patterns.errors import PatternsError

_NAMED = 3
"""The number of components that a message names."""


@dataclass(frozen=True)
class Fault:
    """Why one component is refused."""

    subject: str
    """Such as ``constraint c[1]``."""
    part: str
    """Such as ``a division by a variable``."""
    liftable: bool
    """Whether ``nonpolynomial="lift"`` takes the component."""
    advice: str = "Write an external function as a Pyomo expression."
    """How to change the model, if it does not."""


class NonPolynomialError(PatternsError):
    """Components are no polynomials, and either must not or cannot be lifted."""

    faults: tuple[Fault, ...] = ()
    cause: str = ""
    """The message without its remedy, for a caller that has other options to suggest."""


def refusal(faults: Sequence[Fault], remedy: str = "") -> NonPolynomialError:
    """The error that counts the components at fault and names the first few."""
    sentences = [
        f"{f.subject[0].upper()}{f.subject[1:]} is not a polynomial"
        f"{'' if f.liftable else ' and cannot be lifted'}: it has {f.part}."
        for f in faults[:_NAMED]
    ]
    if len(faults) > 1:
        sentences.insert(0, f"{len(faults):,} components are refused.")
    if len(faults) > _NAMED:
        sentences.append(f"There are {len(faults) - _NAMED:,} more.")
    cause = " ".join(sentences)
    error = NonPolynomialError(f"{cause} {remedy}".rstrip())
    error.faults, error.cause = tuple(faults), cause
    return error


def listed(names: Sequence[str]) -> str:
    """The first few names, and the count of the others."""
    rest = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")
