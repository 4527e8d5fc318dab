"""The names in the ``.col`` and ``.row`` files beside an ``.nl`` file."""

from dataclasses import dataclass
from pathlib import Path

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.formats.nl import NlFile
from pyomo_patterns.formats.records import LONGEST_LINE, decoded, opened


@dataclass(frozen=True)
class Names:
    """A printable name for each part of the model, in the file's order. None repeats in a list."""

    variables: list[str]
    constraints: list[str]
    objectives: list[str]


def stub_of(path: Path) -> Path:
    """The path without ``.nl`` or ``.nl.gz``. The files that belong to it add their own ending."""
    for ending in (".gz", ".nl"):
        if path.suffix.lower() == ending:
            path = path.with_suffix("")
    return path


def read_names(file: NlFile) -> Names:
    """The names from the files that exist, and else ``x[0]``, ``c[0]`` and ``objective``."""
    header, stub = file.header, stub_of(file.path)
    variables = [f"x[{number}]" for number in range(header.variables)]
    rows = [f"c[{number}]" for number in range(header.constraints)]
    rows += [f"objective[{number}]" for number in range(header.objectives)]
    if header.objectives == 1:
        rows[-1] = "objective"
    variables = _listed(f"{stub}.col", variables, len(variables), header.defined_variables)
    rows = _listed(f"{stub}.row", rows, header.constraints, 0)
    return Names(variables, rows[: header.constraints], rows[header.constraints :])


def _listed(name: str, defaults: list[str], required: int, spare: int) -> list[str]:
    """The names in a file, in place of `defaults`. It may have `spare` names more than those."""
    path = next((path for path in (Path(name), Path(f"{name}.gz")) if path.is_file()), None)
    if path is None:
        return defaults
    names: list[str] = []
    most = len(defaults) + spare
    with opened(path) as (stream, _), decoded(stream, errors="backslashreplace") as lines:
        while len(names) <= most and (line := lines.readline(LONGEST_LINE)):
            if line := line.strip():
                names.append("".join(char if char.isprintable() else "_" for char in line))
    if not required <= len(names) <= most:
        raise PatternsError(
            f"{path} has too {'few' if len(names) < required else 'many'} names: the model needs "
            f"{len(defaults):,}. If the file belongs to another model, remove it."
        )
    return _distinct(names[: len(defaults)] + defaults[len(names) :])


def _distinct(names: list[str]) -> list[str]:
    """A name that repeats gets its position appended."""
    taken, seen = set(names), set()
    for position, name in enumerate(names):
        if name in seen:
            while name in taken:
                name += f"_{position}"
            names[position] = name
            taken.add(name)
        seen.add(name)
    return names
