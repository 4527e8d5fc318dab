"""The entry point. It imports the library only once there is work for it."""

import io
import os
import sys
from collections.abc import Sequence

from polypat import arguments
from polypat.endings import Exit

_OPTIONS_VARIABLE = "polypat_options"
"""AMPL exports a solver's options under the solver's name."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if argv is None and "--json" in sys.argv:
        _reserve_stdout()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except BrokenPipeError:  # as with "| head". Python flushes once more when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.ERROR
    return code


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
    try:
        if not words:
            raise ValueError("-AMPL needs a model, as in: polypat model.nl -AMPL")
        options = arguments.ampl_options(os.environ.get(_OPTIONS_VARIABLE, ""), words[1:])
    except ValueError as error:
        print(f"polypat: error: {error}", file=sys.stderr)
        return Exit.USAGE
    from polypat import ampl

    return ampl.run(words[0], options)


if __name__ == "__main__":
    sys.exit(main())
