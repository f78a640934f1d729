"""Refusing unknown options, and bad values of known ones."""

import inspect
from collections.abc import Callable
from functools import wraps
from numbers import Integral
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class OptionError(ValueError, TypeError):
    """An option that the call or the method does not have."""


def known_options(call: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a function answer an unknown keyword with its options, under the public name `call`."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        parameters = inspect.signature(function).parameters
        known = [name for name, p in parameters.items() if p.default is not p.empty]
        offer = f"Its options are: {', '.join(known)}." if known else "Leave it out."

        @wraps(function)
        def checked(*args: P.args, **options: P.kwargs) -> T:
            if unknown := sorted(set(options) - set(parameters)):
                raise OptionError(f"{call} has no option {unknown[0]!r}. {offer}")
            return function(*args, **options)

        return checked

    return decorate


def is_whole(value: Any, low: int, high: int) -> bool:
    """Whether `value` is a whole number from `low` to `high`."""
    return isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high


def check_choice(option: str, value: object, choices: Any) -> None:
    """Refuse a value that is not one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{option}={value!r} is unknown. Use {' or '.join(map(repr, choices))}.")


def check_count(option: str, value: Any, most: int) -> None:
    """Refuse anything but a whole number from 0 to `most`."""
    if not is_whole(value, 0, most):
        raise ValueError(f"{option}={value!r} must be a whole number from 0 to {most}.")
