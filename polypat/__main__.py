"""The entry point. It imports the library only once there is work for it."""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from polypat import arguments
from polypat.endings import Exit
from polypat.interrupts import sigterm_as_interrupt
from polypat.streams import Guarded

_OPTIONS_VARIABLE = "polypat_options"
"""AMPL exports a solver's options under the solver's name."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if argv is None and "--json" in sys.argv:
        _reserve_stdout()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    answers_in_file = "-AMPL" in words
    errors = Guarded(sys.stderr)
    output = Guarded(sys.stdout, spare=errors, ends_with_reader=not answers_in_file)
    try:
        with sigterm_as_interrupt(), redirect_stdout(output), redirect_stderr(errors):
            code = _dispatch(words)
    except KeyboardInterrupt:
        code = Exit.INTERRUPTED
    if output.error is None or answers_in_file:
        return code
    if not isinstance(output.error, BrokenPipeError):  # as with "| head", which is no news
        errors.write(f"polypat: error: Cannot write standard output: {output.error.strerror}.\n")
    return Exit.ERROR


def _reserve_stdout() -> None:
    """Send what compiled libraries print to standard error, for the rest of the process."""
    descriptor = sys.stdout.fileno()
    sys.stdout = os.fdopen(os.dup(descriptor), "w")
    os.dup2(sys.stderr.fileno(), descriptor)


def _dispatch(argv: list[str]) -> int:
    if "-AMPL" in argv:
        return _as_ampl_solver([word for word in argv if word != "-AMPL"])
    if argv == ["-="]:
        print(*(f"{o.name:<18}{o.help}" for o in arguments.AMPL_OPTIONS), sep="\n")
        return Exit.DONE
    parser = arguments.parser()
    if argv and argv[0].lower().endswith((".nl", ".nl.gz")):
        parser.error(f"name a command first, as in: polypat solve {argv[0]}")
    given = parser.parse_args(argv)
    if given.version:
        print(arguments.version())
        return Exit.DONE
    if given.command is None:
        parser.print_help(sys.stderr)
        return Exit.USAGE
    from polypat import commands

    return commands.run(given)


def _as_ampl_solver(words: list[str]) -> int:
    if not words:
        usage = "-AMPL needs a model, as in: polypat model.nl -AMPL"
        print(f"polypat: error: {usage}", file=sys.stderr)
        return Exit.USAGE
    from polypat import ampl

    return ampl.run(words[0], os.environ.get(_OPTIONS_VARIABLE, ""), words[1:])


if __name__ == "__main__":
    sys.exit(main())
