"""Installed outside the checkout, the package runs the README's example."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]

MODEL = """
import pyomo.environ as pyo

model = pyo.ConcreteModel()
model.x = pyo.Var(bounds=(0, 2))
model.cost = pyo.Objective(expr=model.x**3 - 3 * model.x)
"""


def run(*command, cwd, site=None):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment = {name: v for name, v in environment.items() if not name.startswith("GIT_")}
    if site:
        environment["PYTHONPATH"] = str(site)
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(*arguments, cwd):
    """With a recent setuptools at hand, building needs no network."""
    versions = [d.version for d in distributions(name="setuptools")]
    recent = any(tuple(map(int, v.split(".")[:2])) >= (70, 1) for v in versions)
    options = ["--no-deps", "--disable-pip-version-check", *["--no-build-isolation"] * recent]
    run(sys.executable, "-m", "pip", *arguments, *options, cwd=cwd)


def copy_of_source(folder):
    source = folder / "source"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "pyomo_patterns", source / "pyomo_patterns", ignore=skipped)
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    return source


def check_example(site, folder):
    script = f"{EXAMPLE}\nimport pyomo_patterns\nprint(pyomo_patterns.__file__)"
    printed = run(sys.executable, "-c", script, cwd=folder, site=site).splitlines()
    assert Path(printed[-1]).is_relative_to(site)
    assert len(printed) > 1


def test_wheel_runs_the_example_and_the_pyomo_command(tmp_path):
    source, site = copy_of_source(tmp_path), tmp_path / "site"
    pip("wheel", source, cwd=tmp_path)
    pip("install", "--no-compile", "--target", site, *tmp_path.glob("*.whl"), cwd=tmp_path)
    packaged = {file.relative_to(site) for file in site.glob("pyomo_patterns/**/*.*")}
    assert packaged == {file.relative_to(source) for file in source.glob("pyomo_patterns/**/*.*")}
    check_example(site, tmp_path)

    # The model does not import the package: the entry point alone registers it.
    (tmp_path / "cubic.py").write_text(MODEL)
    command = ["-m", "pyomo.scripting.pyomo_main", "solve", "--solver=highs", "cubic.py"]
    options = ["--transform=polypat.relax", "--save-results=out.json", "--results-format=json"]
    run(sys.executable, *command, *options, cwd=tmp_path, site=site)
    (problem,) = json.loads((tmp_path / "out.json").read_text())["Problem"]
    assert problem["Lower bound"] == pytest.approx(-2, abs=1e-5)


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_git_url_runs_the_example(tmp_path):
    source, site = copy_of_source(tmp_path), tmp_path / "site"
    shutil.copy(ROOT / ".gitignore", source)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=Source"]):
        run("git", *identity, *command, cwd=source)
    pip("install", "--no-compile", "--target", site, f"git+{source.as_uri()}", cwd=tmp_path)
    check_example(site, tmp_path)
