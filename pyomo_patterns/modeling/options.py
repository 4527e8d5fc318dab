"""The user's options: their checks, and those that several entry points share."""

import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

from pyomo.common.config import Bool, ConfigDict, ConfigValue

from pyomo_patterns.backends import dispatch
from pyomo_patterns.errors import PatternsError, unknown_name
from pyomo_patterns.limits import Limits
from pyomo_patterns.patterns.base import Pattern, as_tuple
from pyomo_patterns.patterns.catalogue import AUTO, canonical_name
from pyomo_patterns.points.goal import Gaps

_ABSOLUTE_GAP = 1e-6
"""Goes with a relative gap that is given alone, since that never closes at an optimum of 0."""


class Option(NamedTuple):
    """`check` takes the name and a given value, and returns the value to keep or raises."""

    name: str
    default: Any
    check: Callable[[str, Any], Any] | None
    description: str


@dataclass(frozen=True)
class OneOf:
    """The check of a word, in any case."""

    valid: tuple[str, ...]

    def __call__(self, option: str, value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in self.valid:
            raise unknown_name(f"value of {option}", value, self.valid)
        return value.lower()


@dataclass(frozen=True)
class AtLeast:
    """The check of a number."""

    least: float
    whole: bool = False

    def __call__(self, option: str, value: Any) -> Any:
        holds = is_number(value) and value >= self.least and not (self.whole and value % 1 != 0)
        kind = "an integer" if self.whole else "a number"
        require(holds, option, f"{kind} of at least {self.least:g}", value)
        return int(value) if self.whole else float(value)


def require(holds: bool, option: str, kind: str, value: Any) -> None:
    if not holds:
        raise PatternsError(f"{option} must be {kind}, not {value!r}.")


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value


def function(option: str, value: Any) -> Any:
    require(value is None or callable(value), option, "a function of one argument", value)
    return value


def flag(option: str, value: Any) -> Any:
    try:
        return Bool(value)
    except ValueError:
        raise PatternsError(f"{option} must be True or False, not {value!r}.") from None


def _patterns(option: str, value: Any) -> tuple[str | Pattern, ...]:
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


def _targets(option: str, value: Any) -> tuple[Any, ...]:
    return tuple(target for item in as_tuple(value) for target in as_tuple(item))


COUNT = AtLeast(1, whole=True)
CONIC_SOLVER = OneOf(tuple(dispatch.CONIC_SOLVERS))
_EFFORT = OneOf(("low", "medium", "high"))
_TREATMENT = OneOf(("lift", "error", "keep", "drop"))

TIME_LIMIT = Option("time_limit", None, AtLeast(0), "In seconds.")
TEE = Option("tee", False, flag, "Whether to print progress.")
REVERSE = Option("reverse", None, None, "The token of the application to undo.")
LIMITS = [Option(field.name, field.default, COUNT, "A limit on size.") for field in fields(Limits)]
GAPS = [
    Option("rel_gap", None, AtLeast(0), "Go on until the relative gap is this."),
    Option("abs_gap", None, AtLeast(0), "Go on until the absolute gap is this."),
]
RELAXATION = [
    Option("patterns", AUTO, _patterns, "'auto', a name, or a list of names and Patterns."),
    Option("effort", "medium", _EFFORT, "The budget of 'auto', counted in work."),
    Option("conic_solver", "clarabel", CONIC_SOLVER, "The solver of the conic program."),
    Option("nonpolynomial", "lift", _TREATMENT, "For components such as sin(x) <= y."),
    Option("targets", None, _targets, "The blocks, constraints or objective to relax."),
    TIME_LIMIT,
    TEE,
    *LIMITS,
]


def declared(*options: Option, base: ConfigDict | None = None) -> ConfigDict:
    """A configuration with these options, after any of `base`."""
    config = ConfigDict() if base is None else base
    for name, default, check, description in options:
        config.declare(name, ConfigValue(default, check and partial(check, name), description))
    return config


def configure(config: ConfigDict, given: Mapping[str, Any]) -> ConfigDict:
    """A copy of `config` with the given values. None stands for an option's default."""
    nested = given.get("options") or {}
    require(isinstance(nested, Mapping), "options", "a dictionary", nested)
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
