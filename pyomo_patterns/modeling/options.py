"""The user's options: their declarations, their checks, and the settings that they make."""

import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue

from pyomo_patterns.backends import dispatch
from pyomo_patterns.deadline import Deadline
from pyomo_patterns.errors import PatternsError, unknown_name
from pyomo_patterns.limits import Limits
from pyomo_patterns.modeling.reading.reader import Reading
from pyomo_patterns.output import printer
from pyomo_patterns.patterns.base import Pattern, as_tuple
from pyomo_patterns.patterns.catalogue import AUTO, canonical_name
from pyomo_patterns.patterns.custom import resolved
from pyomo_patterns.points.goal import Gaps
from pyomo_patterns.relaxation.relaxed import Settings

_ABSOLUTE_GAP = 1e-6
"""Goes with a relative gap that is given alone, since that never closes at an optimum of 0."""


def one_of(option: str, *valid: str) -> Callable[[Any], str]:
    def domain(value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in valid:
            raise unknown_name(f"value of {option}", value, valid)
        return value.lower()

    return domain


def at_least(option: str, least: float, whole: bool = False) -> Callable[[Any], Any]:
    def domain(value: Any) -> Any:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (real and value >= least) or (whole and value % 1 != 0):
            kind = "an integer" if whole else "a number"
            raise PatternsError(f"{option} must be {kind} of at least {least:g}, not {value!r}.")
        return int(value) if whole else float(value)

    return domain


def _patterns(value: Any) -> tuple[str | Pattern, ...]:
    if isinstance(value, set | frozenset):
        raise PatternsError("The order of patterns matters: give a list, not a set.")
    listed: list[str | Pattern] = []
    for item in as_tuple(value):
        if isinstance(item, str):
            listed += [canonical_name(name.strip()) for name in re.split("[+,]", item)]
        elif isinstance(item, Pattern):
            listed.append(item)
        else:
            raise PatternsError(f"patterns takes names and Pattern objects, not {item!r}.")
    return tuple(listed)


def _targets(value: Any) -> tuple[Any, ...]:
    return tuple(target for item in as_tuple(value) for target in as_tuple(item))


def declare(config: ConfigDict, name: str, default: Any, domain: Any, description: str) -> None:
    config.declare(name, ConfigValue(default, domain, description))


def declare_limits(config: ConfigDict) -> None:
    limits = Limits()
    for field in fields(limits):
        domain = at_least(field.name, 1, whole=True)
        declare(config, field.name, getattr(limits, field.name), domain, "A limit on size.")


def bound_config() -> ConfigDict:
    """The options of everything that builds a relaxation."""
    config = ConfigDict()
    declare(config, "patterns", AUTO, _patterns, "'auto', a name, or a list of names and Patterns.")
    efforts = one_of("effort", "low", "medium", "high")
    declare(config, "effort", "medium", efforts, "The budget of 'auto', counted in work.")
    solvers = one_of("conic_solver", *dispatch.CONIC_SOLVERS)
    declare(config, "conic_solver", "clarabel", solvers, "The solver of the conic program.")
    treatments = one_of("nonpolynomial", "lift", "error", "keep", "drop")
    declare(config, "nonpolynomial", "lift", treatments, "For components such as sin(x) <= y.")
    declare(config, "targets", None, _targets, "The blocks, constraints or objective to relax.")
    declare(config, "time_limit", None, at_least("time_limit", 0), "In seconds.")
    declare(config, "tee", False, Bool, "Whether to print progress.")
    declare_limits(config)
    return config


def declare_gaps(config: ConfigDict, action: str) -> None:
    for name, kind in (("rel_gap", "relative"), ("abs_gap", "absolute")):
        declare(config, name, None, at_least(name, 0), f"{action} until the {kind} gap is this.")


def branching_config() -> ConfigDict:
    """The options of ``pp.bound``, which branches if it is given a gap to close."""
    config = bound_config()
    declare_gaps(config, "Branch")
    return config


def configure(config: ConfigDict, given: Mapping[str, Any]) -> ConfigDict:
    """A copy of `config` with the given values. None stands for an option's default."""
    nested = given.get("options") or {}
    if not isinstance(nested, Mapping):
        raise PatternsError(f"options must be a dictionary, not {nested!r}.")
    options = {**nested, **{k: v for k, v in given.items() if k != "options"}}
    result = config()
    for name, value in options.items():
        if not isinstance(name, str) or name not in result:
            raise unknown_name("option", name, result)
        try:
            if value is not None:
                result[name] = value
        except ValueError as error:
            cause = error.__context__
            raise (cause if isinstance(cause, PatternsError) else PatternsError(error)) from None
    return result


def limits_from(config: ConfigDict) -> Limits:
    return Limits(**{field.name: config[field.name] for field in fields(Limits)})


def gaps_from(config: ConfigDict) -> Gaps | None:
    if config.rel_gap is None and config.abs_gap is None:
        return None
    return Gaps(config.rel_gap or 0.0, _ABSOLUTE_GAP if config.abs_gap is None else config.abs_gap)


def settings_from(config: ConfigDict, reading: Reading, deadline: Deadline) -> Settings:
    patterns = [
        item if isinstance(item, str) else resolved(item, reading.monomials)
        for item in config.patterns
    ]
    log = printer(config.tee)
    return Settings(
        patterns,
        config.effort,
        config.conic_solver,
        limits_from(config),
        deadline,
        log,
        with_all_rows="cuts" in config,
    )
