"""The subcommands. Each returns its exit code and the fields of its result."""

import json
import math
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import pyomo_patterns as pp
from polypat import solving
from polypat.arguments import library_options
from polypat.endings import Exit, exit_code
from polypat.interrupts import work_is_done
from pyomo_patterns.algebra.rounding import round_down, round_up
from pyomo_patterns.formats.names import stub_of
from pyomo_patterns.modeling.files import writing
from pyomo_patterns.modeling.files.nl_model import Loaded, load
from pyomo_patterns.modeling.handle import relaxed_record
from pyomo_patterns.modeling.relaxed.record import Record

Fields = dict[str, Any]

_PROGRESS_SECONDS = 1.0
"""Between two lines on the progress of a check. A shorter check prints none."""


def run(given: Namespace) -> Exit:
    """Run the subcommand, and print its result or its error."""
    commands = {"solve": _solve, "relax": _relax, "bound": _bound, "explain": _explain}
    command = commands.get(given.command, _verify)
    try:
        with redirect_stdout(sys.stderr if given.json else sys.stdout), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code, fields = command(given, library_options(given))
    except (pp.PatternsError, MemoryError) as error:
        code, fields = Exit.ERROR, {"status": "error", "message": str(error) or "Out of memory."}
    if code in (Exit.ERROR, Exit.REJECTED):
        print(f"polypat: {fields['status']}: {fields['message']}", file=sys.stderr)
    elif not given.json:
        _print_text(fields)
    if given.json:
        print(json.dumps({name: _finite(value) for name, value in fields.items()}, indent=2))
    return code


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"polypat: warning: {message}", file=sys.stderr)


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print_text(fields: Fields) -> None:
    """The point comes first, so that the summary stays in sight. Numbers keep all their digits."""
    summary = {name: value for name, value in fields.items() if value is not None}
    if point := summary.pop("variables", None):
        print(*(f"{name} = {value!r}" for name, value in point.items()), "", sep="\n")
    for name, value in summary.items():
        print(f"{name:<12}{', '.join(value) if isinstance(value, list) else value}")


def _solve(given: Namespace, options: dict[str, Any]) -> tuple[Exit, Fields]:
    if given.logfile is not None:
        _output_path(given.logfile, given.model)
    loaded = load(given.model)
    results, values, _ = solving.solve(loaded, {**options, "tee": not given.quiet})
    point = values and dict(zip(loaded.names.variables, values, strict=True))
    return exit_code(results.extra_info.ending), {
        "status": results.extra_info.ending,
        "message": results.extra_info.message,
        "objective": results.incumbent_objective,
        "bound": results.objective_bound,
        "nodes": results.extra_info.nodes,
        "seconds": round(results.timing_info.wall_time, 3),
        "variables": point or None,
    }


def _relax(given: Namespace, options: dict[str, Any]) -> tuple[Exit, Fields]:
    output = _output_path(given.output, given.model)
    conic = writing.format_of(output) == "cbf"
    if given.strengthen and writing.format_of(output) != "nl":
        raise pp.PatternsError("A strengthened model is nonlinear, so it needs an .nl file.")
    if options.keys() & {"rel_gap", "abs_gap", "pieces"} and (conic or given.strengthen):
        raise pp.PatternsError("Gaps and pieces make a MILP: leave out --strengthen and .cbf.")
    loaded, started = load(given.model), time.perf_counter()
    name = "polypat.strengthen" if given.strengthen else "polypat.relax"
    pyo.TransformationFactory(name).apply_to(loaded.model, **_for_model(loaded, given, options))
    relaxation = pp.relaxation(loaded.model)
    bound = relaxation.bound
    if conic:
        relaxation.write(output)
    else:
        writing.write(loaded.model, output)
    seconds = round(time.perf_counter() - started, 3)
    fields = {"status": "written", "output": str(output), "bound": bound}
    fields |= {"cutoff": relaxation.cutoff} | _accuracy(relaxed_record(loaded.model))
    return Exit.DONE, fields | {"seconds": seconds}


def _accuracy(record: Record) -> Fields:
    """The new binaries; and with a gap, whether it was reached, and between which values."""
    pieces, in_user_sense = record.pieces, record.reading.graph.in_user_sense
    fields: Fields = {"binaries": pieces.binaries} if pieces else {}
    if pieces and pieces.ending:
        fields["gap"] = pieces.ending
        fields["milp_bound"] = in_user_sense(pieces.milp_bound)
        fields["incumbent"] = in_user_sense(pieces.incumbent)
    return fields


def _bound(given: Namespace, options: dict[str, Any]) -> tuple[Exit, Fields]:
    proof = None if given.certificate is None else _output_path(given.certificate, given.model)
    loaded = load(given.model)
    bound = pp.bound(loaded.model, **_for_model(loaded, given, options))
    work_is_done()
    if proof:
        bound.certificate.save(proof)
    # Without a gap, "unbounded" is said of the relaxation, which leaves the model undecided.
    is_undecided = bound.status == "unbounded" and not options.keys() & {"rel_gap", "abs_gap"}
    return Exit.UNDECIDED if is_undecided else exit_code(bound.status), {
        "status": bound.status,
        "bound": bound.value,
        "incumbent": bound.incumbent,
        "certificate": given.certificate,
        "seconds": round(bound.seconds, 3),
    }


def _explain(given: Namespace, options: dict[str, Any]) -> tuple[Exit, Fields]:
    proof = None if given.certificate is None else _output_path(given.certificate, given.model)
    loaded, started = load(given.model), time.perf_counter()
    conflict = pp.explain(loaded.model, **options)
    fields: Fields = {"status": "minimal" if conflict.is_minimal else "reduced"}
    if given.json:
        names = {id(row): name for name, row in loaded.rows.items()}
        names.update(zip(map(id, loaded.variables), loaded.names.variables, strict=True))
        fields["constraints"] = [names.get(id(c), c.name) for c in conflict.constraints]
        fields["bounds"] = [[names[id(variable)], side] for variable, side in conflict.bounds]
    else:
        print(conflict, end="\n\n")
    if proof and conflict.certificate:
        work_is_done()
        conflict.certificate.save(proof)
        fields["certificate"] = given.certificate
    elif proof:
        warnings.warn("No certificate could be made for this conflict.", stacklevel=1)
    code = Exit.UNDECIDED if proof and not conflict.certificate else Exit.DONE
    return code, fields | {"seconds": round(time.perf_counter() - started, 3)}


def _verify(given: Namespace, options: dict[str, Any]) -> tuple[Exit, Fields]:
    if not Path(given.certificate).exists():
        raise pp.PatternsError(f"Cannot read {given.certificate}: there is no such file.")
    if name := next((name for name, value in options.items() if not value > 0), None):
        raise pp.PatternsError(f"{name} must be a positive number, not {options[name]!r}.")
    model = None if given.model is None else pp.read(given.model)
    size = {"max_bytes": options.pop("max_bytes")} if "max_bytes" in options else {}
    started, progress = time.perf_counter(), None if given.quiet else _progress_printer()
    try:
        certificate = pp.Certificate.load(given.certificate, **size)
        bound = pp.verify(certificate, model, assume=given.assume, progress=progress, **options)
    except pp.CertificateError as error:
        return Exit.REJECTED, {"status": "rejected", "message": str(error)}
    return Exit.DONE, {
        "status": "verified",
        "claim": repr(certificate).removeprefix("<Certificate: ").removesuffix(">"),
        "bound": (round_up if certificate._statement.maximise else round_down)(bound),
        "exact": str(bound),
        "assumptions": list(certificate.assumptions) or None,
        "model": given.model,
        "seconds": round(time.perf_counter() - started, 3),
    }


def _progress_printer() -> Callable[[float], None]:
    last = time.monotonic()

    def show(share: float) -> None:
        nonlocal last
        if time.monotonic() - last >= _PROGRESS_SECONDS:
            print(f"checked {share:4.0%}", flush=True)
            last = time.monotonic()

    return show


def _output_path(name: str, model: str) -> Path:
    """Checked before the work, which may be long."""
    path = Path(name)
    if not path.parent.is_dir() or path.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise pp.PatternsError(f"Cannot write {path}: {cause}.")
    same_file = path.exists() and Path(model).exists() and path.samefile(model)
    same_names = path.suffix.lower() == ".nl" and _stub(path) == _stub(Path(model))
    if same_file or same_names:
        raise pp.PatternsError(f"Writing {path} would replace the model or its names.")
    return path


def _stub(path: Path) -> Path:
    return stub_of(path).resolve()


def _for_model(loaded: Loaded, given: Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """The options of a relaxation, with components in place of the targets' names."""
    if "targets" in options:
        options = {**options, "targets": [_target(loaded, name) for name in options["targets"]]}
    return {**options, "tee": not given.quiet}


def _target(loaded: Loaded, name: str) -> Any:
    """A row by its name in the file, or a whole family by the name before the brackets."""
    if name in loaded.rows:
        return loaded.rows[name]
    if (family := loaded.model.component(name)) is not None:
        return family
    raise pp.PatternsError(f"The model has no constraint or objective {name!r}.")
