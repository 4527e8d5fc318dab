"""A package imports only from those below it, and only modeling/ knows Pyomo."""

import ast
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[2] / "pyomo_patterns"
FOUNDATION = ["errors", "deadline", "limits"]
LAYERS = [
    *FOUNDATION,
    "algebra",
    "backends",
    "expressions",
    "reformulation",
    "tightening",
    "points",
    "patterns",
    "relaxation",
    "certificates",
    "separation",
    "search",
    "formats",
    "modeling",
    "plot",
    "cli",
]
FILES = sorted(set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"})


def imports(file):
    """The dotted name of everything that the file imports, at any depth, as a list."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def layer_of(file):
    return file.relative_to(SOURCE).parts[0].removesuffix(".py")


def test_every_file_is_in_a_layer():
    assert {layer_of(file) for file in FILES} <= set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_nothing_from_above(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for file in (file for file in FILES if layer_of(file) == layer):
        for package, *inside in imports(file):
            if package == "pyomo_patterns":
                assert inside and inside[0] in allowed, f"{file} imports {'.'.join(inside)}"
            assert package != "pyomo" or layer == "modeling", f"{file} imports Pyomo"
