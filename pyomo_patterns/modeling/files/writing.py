"""A model in a solver's file, under names that every reader takes for nothing but names."""

import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.opt import ProblemFormat, WriterFactory

from pyomo_patterns.errors import PatternsError, unknown_name
from pyomo_patterns.modeling.relaxed.labels import free_name
from pyomo_patterns.output import write_files

_FORMATS = ("lp", "mps", "nl", "cbf")

_LONGEST = 80
"""With a number and Pyomo's prefix, a label still fits the 100 characters that CBC reads."""

_MISREAD = re.compile(
    r"""[^a-z_] | e[0-9e] | inf | nan  # may be taken for the start of a number
    | (e | st | subject | such | to | that | end | free | min(imi[sz]e|imum)? | max(imi[sz]e|imum)?
       | bounds? | bin(ary|aries)? | gen(erals?)? | int(egers?)? | semis? | sos[12]? | s[12]
       | name | rows | columns | rhs | ranges | marker | objsense | endata | one_var_constant)$""",
    re.IGNORECASE | re.VERBOSE,
)


def format_of(path: Path) -> str:
    """The format that the path's ending names."""
    ending = path.suffix.lower().removeprefix(".")
    if ending not in _FORMATS:
        raise unknown_name("file ending", ending, _FORMATS)
    return ending


def write(model: Any, path: Path) -> None:
    """Write an ``.lp`` or ``.mps`` file, or an ``.nl`` file with its ``.row`` and ``.col``.

    A failure leaves earlier files as they were. A model without an objective is given one.
    """
    if next(model.component_data_objects(pyo.Objective, active=True), None) is None:
        model.add_component(free_name(model, "objective"), pyo.Objective(expr=0))
    try:
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder) / path.name
            if format_of(path) == "nl":
                _write_nl(model, draft)
            else:
                kind = ProblemFormat.cpxlp if format_of(path) == "lp" else ProblemFormat.mps
                model.write(str(draft), kind, io_options={"labeler": _Labeller()})
            write_files({path.with_name(f.name): f.read_bytes() for f in Path(folder).iterdir()})
    except OSError as error:
        raise PatternsError(f"Cannot write {path}: {error.strerror}.") from None
    except (PyomoException, ValueError, RuntimeError) as error:
        raise PatternsError(f"Pyomo cannot write this model to {path}: {error}") from None


def _write_nl(model: Any, path: Path) -> None:
    with (
        path.open("w", encoding="utf-8", newline="") as file,
        path.with_suffix(".row").open("w", encoding="utf-8") as rows,
        path.with_suffix(".col").open("w", encoding="utf-8") as columns,
    ):
        WriterFactory("nl").write(
            model, file, rows, columns, symbolic_solver_labels=True, linear_presolve=False
        )


class _Labeller:
    """Pyomo's own labels collide for names beyond ASCII, and may be keywords of the format."""

    def __init__(self) -> None:
        self._labels: dict[int, tuple[Any, str]] = {}  # holding the component keeps its id unique
        self._taken: set[str] = set()
        self._repeats: Counter[str] = Counter()

    def __call__(self, component: Any) -> str:
        if id(component) not in self._labels:
            self._labels[id(component)] = component, self._new_label(component.name)
        return self._labels[id(component)][1]

    def _new_label(self, name: str) -> str:
        plain = name.replace("'", "").replace("[", "(").replace("]", ")")
        plain = re.sub(r"[^A-Za-z0-9_()]", "_", plain)[:_LONGEST]
        label = plain = f"_{plain}" if not plain or _MISREAD.match(plain) else plain
        while label in self._taken:
            self._repeats[plain] += 1
            label = f"{plain}_{self._repeats[plain] + 1}"
        self._taken.add(label)
        return label
