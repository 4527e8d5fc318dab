"""A package imports only what its ``__init__`` says it builds on. Only modeling/ knows Pyomo."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "pyomo_patterns"
FOUNDATION = ["errors", "deadline", "garbage", "limits", "prices", "output", "version"]
LAYERS = [
    *FOUNDATION,
    "algebra",
    "backends",
    "expressions",
    "reformulation",
    "core",
    "points",
    "reductions",
    "patterns",
    "lp",
    "relaxation",
    "certificates",
    "separation",
    "search",
    "formats",
    "modeling",
    "plot",
]
FILES = sorted(set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"})
PACKAGES = [file.parent for file in FILES if file.name == "__init__.py"]


@cache
def imports(file):
    """The dotted name of everything that the file imports, at any depth, as a list."""
    names = []
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            names += [[*node.module.split("."), alias.name] for alias in node.names]
    return names


def stated(package):
    """The folders beside the package that the sentence "Builds on ..." in its docstring names."""
    text = ast.get_docstring(ast.parse((package / "__init__.py").read_text(encoding="utf-8")))
    sentence = re.search(r"\. Builds on ([^.]+)\.", " ".join((text or "").split()))
    assert sentence, f"{package} must say what belongs in it, and then what it 'Builds on'"
    return {package.parent / name for name in re.findall(r"`(\w+)`", sentence[1])} & {*PACKAGES}


def allowed_for(package):
    """What it builds on, and in turn what that builds on."""
    found, pending = {package}, [package]
    while pending:
        new = stated(pending.pop()) - found
        found |= new
        pending += new
    return found


def layer_of(file):
    return file.relative_to(SOURCE).parts[0].removesuffix(".py")


def test_every_file_is_in_a_layer():
    assert {layer_of(file) for file in FILES} == set(LAYERS)
    assert {file.parent for file in FILES} == {SOURCE, *PACKAGES}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_nothing_from_above(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for file in (file for file in FILES if layer_of(file) == layer):
        for package, *inside in imports(file):
            if package == "pyomo_patterns":
                assert inside and inside[0] in allowed, f"{file} imports {'.'.join(inside)}"
            assert package != "pyomo" or layer == "modeling", f"{file} imports Pyomo"
            assert package != "polypat", f"{file} imports the command"


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.relative_to(SOURCE).as_posix())
def test_a_package_imports_only_what_it_builds_on(package):
    beside = {other for other in PACKAGES if other.parent == package.parent}
    forbidden, depth = beside - allowed_for(package), len(package.relative_to(ROOT).parts)
    for file in package.rglob("*.py"):
        for name in imports(file):
            assert ROOT.joinpath(*name[:depth]) not in forbidden, f"{file} imports {'.'.join(name)}"
