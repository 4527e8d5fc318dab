"""Installed outside the checkout and without a compiler, the package is right and says it is slow.

The compiled kernels are what every other test runs on.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import distributions
from itertools import product
from pathlib import Path

import pytest
from nl_files import autocorrelation, written

pytestmark = pytest.mark.skipif(os.name == "nt", reason="CC cannot hide the compiler on Windows")

PACKAGES = ("polypat", "pyomo_patterns")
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
    environment["CC"] = "no-such-compiler"
    if site:
        environment["PYTHONPATH"] = str(site)
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def pip(*arguments, cwd):
    """With a recent setuptools at hand, building needs no network."""
    versions = [d.version for d in distributions(name="setuptools")]
    recent = any(tuple(map(int, v.split(".")[:2])) >= (70, 1) for v in versions)
    options = ["--no-deps", "--disable-pip-version-check", *["--no-build-isolation"] * recent]
    run(sys.executable, "-m", "pip", *arguments, *options, cwd=cwd)


def copy_of_source(folder):
    source = folder / "source"
    skipped = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=skipped)
    for name in ("setup.py", "setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    return source


def files_in(folder):
    return {file.relative_to(folder) for name in PACKAGES for file in folder.glob(f"{name}/**/*.*")}


def check_example(site, folder):
    script = f"{EXAMPLE}\nimport pyomo_patterns\nprint(pyomo_patterns.__file__)"
    printed = run(sys.executable, "-c", script, cwd=folder, site=site).stdout.splitlines()
    assert Path(printed[-1]).is_relative_to(site)
    assert len(printed) > 1


def check_command(site, folder):
    """The uncompiled search finds the optimum that enumeration does."""
    length = 7
    path = written(folder, autocorrelation(length))
    done = run(site / "bin" / "polypat", "solve", path, "--json", cwd=folder, site=site)
    best = min(
        sum(sum(s[i] * s[i + k] for i in range(length - k)) ** 2 for k in range(1, length))
        for s in product((-1, 1), repeat=length)
    )
    result = json.loads(done.stdout)
    assert result["objective"] == pytest.approx(best)
    assert best - 1e-3 <= result["bound"] <= best
    assert done.stderr.count("without a C compiler") == 1


def test_sdist_gives_a_wheel_with_the_example_and_both_commands(tmp_path):
    source, site = copy_of_source(tmp_path), tmp_path / "site"
    expected = files_in(source)
    build = "from setuptools import build_meta; build_meta.build_sdist('..')"
    run(sys.executable, "-c", build, cwd=source)
    pip("wheel", "--no-cache-dir", *tmp_path.glob("*.tar.gz"), cwd=tmp_path)
    pip("install", "--no-compile", "--target", site, *tmp_path.glob("*.whl"), cwd=tmp_path)
    assert files_in(site) == expected
    check_example(site, tmp_path)
    check_command(site, tmp_path)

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
