"""The errors and warnings that the package raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class PatternsError(Exception):
    """The model, an option or a file cannot be handled. The message says why."""


class SizeError(PatternsError):
    """Something exceeds one of the `Limits`."""

    option: str | None = None
    """The limit's name, or None if no option lifts it."""
    size: float | None = None
    limit: int | None = None


class UnknownNameError(PatternsError):
    """An option, a pattern or the like is misspelt."""

    name: object = None
    valid: tuple[str, ...] = ()


class CertificateError(PatternsError):
    """A certificate cannot be read, or does not prove what it claims."""


class AccuracyWarning(UserWarning):
    """A result is valid, but rounding or the solver made it weaker than it could be."""


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> UnknownNameError:
    """The error for a misspelt name, which suggests the nearest valid one."""
    choices = list(valid)
    nearest = get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    error = UnknownNameError(f"Unknown {kind} {name!r}.{hint} Valid: {', '.join(choices)}.")
    error.name, error.valid = name, tuple(choices)
    return error
