"""The two command lines: the subcommands, and the one with which AMPL calls a solver."""

import argparse
import re
from collections.abc import Sequence
from itertools import chain
from typing import Any

from polypat import options
from polypat.endings import MEANINGS
from polypat.options import Option

_DESCRIPTION = """\
Global optima, linear relaxations and checkable bounds for models in AMPL's .nl format
(text or binary, gzipped or not). Names come from the .col and .row files beside the model."""

_EXAMPLES = """\
examples:
  polypat solve model.nl --time-limit 60
  polypat relax model.nl -o relaxed.lp
  polypat bound model.nl --certificate proof.json
  polypat verify proof.json model.nl

as a solver for AMPL, JuMP and Pyomo:
  polypat model.nl -AMPL [name=value ...]   writes model.sol; also reads $polypat_options
  polypat -=                                lists those options"""

_EXIT_CODES = "exit codes:\n" + "\n".join(f"  {code:3d}  {text}" for code, text in MEANINGS.items())

AMPL_OPTIONS = (
    *options.SOLVE,
    Option("outlev", "0|1", "whether to print the progress table", 0),
    Option("wantsol", "N", "accepted and ignored: the .sol file is always written"),
)
_SYNONYMS = {"timelimit": "time_limit", "timelim": "time_limit", "tee": "outlev"}
_TRUTH = {"true": "1", "false": "0"}


def version() -> str:
    """The program's name and version."""
    from importlib import metadata  # slower than everything else that the help needs

    try:
        return f"polypat {metadata.version('pyomo_patterns')}"
    except metadata.PackageNotFoundError:  # run from a checkout
        return "polypat 0.0.0"


def parser() -> argparse.ArgumentParser:
    """The parser for the subcommands."""
    main = argparse.ArgumentParser(
        prog="polypat",
        description=_DESCRIPTION,
        epilog=f"{_EXAMPLES}\n\n{_EXIT_CODES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    main.add_argument("-v", "--version", action="store_true", help="show the version and exit")
    commands = main.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    solve = _command(commands, "solve", "find a global optimum", options.SOLVE)
    relax = _command(commands, "relax", "write a linear or conic relaxation", options.RELAX)
    bound = _command(commands, "bound", "prove a bound on the optimum", options.BOUND)
    explain = _command(commands, "explain", "say why a model is infeasible", options.EXPLAIN)
    for command in (solve, relax, bound, explain):
        command.add_argument("model", help="an .nl file")
    for command in (bound, explain):
        command.add_argument("--certificate", metavar="FILE", help="save the proof here, as JSON")

    formats = "the file to write: .lp, .mps, .nl, or .cbf for the conic relaxation"
    relax.add_argument("-o", "--output", required=True, metavar="FILE", help=formats)
    equivalent = "add the rows to the model and keep it equivalent; needs an .nl output"
    relax.add_argument("--strengthen", action="store_true", help=equivalent)

    verify = _command(commands, "verify", "check a certificate exactly", options.VERIFY)
    verify.add_argument("certificate", help="a file from polypat bound --certificate")
    verify.add_argument("model", nargs="?", help="the .nl file that it must be about")
    assume = "accept the bounds on variables that the certificate assumes without proof"
    verify.add_argument("--assume", action="store_true", help=assume)
    return main


def _command(commands: Any, name: str, purpose: str, own: Sequence[Option]) -> Any:
    command = commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose.capitalize()}.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    as_json = "print the result as one JSON object, and the progress to standard error"
    command.add_argument("--json", action="store_true", help=as_json)
    command.add_argument("-q", "--quiet", action="store_true", help="print no progress")
    group = command.add_argument_group("options of the library")
    for option in own:
        group.add_argument(
            option.flag,
            type=option.kind,
            nargs="+" if option.name == "targets" else None,
            metavar=option.placeholder,
            help=option.help,
        )
    command.set_defaults(library_options=[option.name for option in own])
    return command


def library_options(given: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that the command line sets. The others keep the library's defaults."""
    values = {name: getattr(given, name) for name in given.library_options}
    return {name: value for name, value in values.items() if value is not None}


def ampl_options(environment: str, arguments: Sequence[str]) -> dict[str, Any]:
    """The options in phrases such as "rel_gap=0 time_limit 60". A later value replaces an earlier.

    Raises `ValueError` for a name or a value that cannot be read.
    """
    known = {option.name: option for option in AMPL_OPTIONS}
    words = chain(_words(environment), *map(_argument_words, arguments))
    values = {}
    for word in words:
        name = _SYNONYMS.get(word.lower(), word.lower())
        if name not in known:
            raise ValueError(f"Unknown option {word!r}. Valid: {', '.join(known)}.")
        text = next(words, "")
        try:
            values[name] = known[name].kind(_TRUTH.get(text.lower(), text))
        except ValueError:
            raise ValueError(f"The option {word} needs a number, not {text!r}.") from None
    values.pop("wantsol", None)
    values["tee"] = bool(values.pop("outlev", 0))
    return values


def _words(phrase: str) -> list[str]:
    return ["".join(parts) for parts in re.findall(r""""([^"]*)"|'([^']*)'|([^\s='"]+)""", phrase)]


def _argument_words(argument: str) -> list[str]:
    """A path comes without quotes in an argument of its own, even if it has spaces."""
    path = re.fullmatch(r"""(logfile)=([^'"=]+)""", argument)
    return list(path.groups()) if path else _words(argument)
