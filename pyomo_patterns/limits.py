"""Limits on size, checked before the work that they guard starts."""

from dataclasses import dataclass

from pyomo_patterns.errors import SizeError


@dataclass(frozen=True)
class Limits:
    """Each field is also a user option of the same name."""

    max_degree: int = 1_000
    """The total degree of a monomial."""

    max_terms: int = 2_000_000
    """The terms of one expanded expression, and the moments of one family."""

    max_pattern_size: int = 100_000
    """The coefficients in one pattern's description, over all its rows and matrix entries."""

    def check(self, option: str, size: float, subject: str) -> None:
        """Refuse `subject`, such as "The degree of x**9", if `size` exceeds `option`."""
        limit = getattr(self, option)
        if size > limit:
            shown = f"{size:,.0f}" if size < 10**15 else "over 1e15"
            error = SizeError(
                f"{subject} is {shown}, above the limit of {limit:,}. "
                f"Raise the option {option} if that is intended."
            )
            error.option, error.size, error.limit = option, size, limit
            raise error
