"""The ``.sol`` file in which a solver answers an ``.nl`` file."""

from collections.abc import Sequence
from pathlib import Path

from pyomo_patterns.formats.header import Preamble
from pyomo_patterns.output import write_text

_USUAL_OPTIONS = (1, 1, 0)
"""Readers need three options at least, so a header with fewer is filled up from these."""


def write_sol(
    path: Path,
    header: Preamble,
    message: str,
    point: Sequence[float] | None,
    code: int,
    duals: Sequence[float] = (),
) -> None:
    """Write the message, the duals and the variables' values if any, and AMPL's result code.

    The file is text, which readers take in answer to a binary ``.nl`` file too. The message
    becomes one line of ASCII, since a blank line or the line "Options" would end it.
    """
    options = header.options + _USUAL_OPTIONS[len(header.options) :]
    values = [] if point is None else [repr(float(value)) for value in point]
    # The format announces this one real number as two more options, and puts it after the sizes.
    tolerance = [header.bound_tolerance or 0.0] if options[1] == 3 else []
    lines = [
        " ".join(message.split()),
        "",
        "Options",
        len(options) + 2 * len(tolerance),
        *options,
        *(header.constraints, len(duals), header.variables, len(values)),
        *tolerance,
        *(repr(float(dual)) for dual in duals),
        *values,
        f"objno 0 {code}",
    ]
    write_text(path, "".join(f"{line}\n" for line in lines))
