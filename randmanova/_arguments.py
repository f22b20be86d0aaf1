"""Checks of the scalar arguments that several public calls share."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ._errors import InputError
from ._text import quote


def check_choice(argument: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse an option that is not one of its documented strings."""
    if not isinstance(value, str) or value not in choices:
        options = " or ".join(map(repr, choices))
        raise InputError(f"{argument} must be {options}, not {quote(value)}.")


def as_count(argument: str, value: Any, least: int = 1) -> int:
    """Give a whole number of at least ``least``; 1e6 is accepted."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and least <= value < np.inf and value == int(value)):
        raise InputError(
            f"{argument} must be a whole number, {least} or more, not {quote(value)}."
        )
    return int(value)


def as_level(alpha: Any) -> float:
    """Give a significance level."""
    if not (isinstance(alpha, numbers.Real) and 0 < float(alpha) < 1):
        raise InputError(f"alpha must lie between 0 and 1, not {quote(alpha)}.")
    return float(alpha)


def as_flag(argument: str, value: Any) -> bool:
    """Give a switch; the string "False" must not count as true."""
    if not isinstance(value, numbers.Integral | np.bool_):
        raise InputError(f"{argument} must be True or False, not {quote(value)}.")
    return bool(value)


def as_names(value: Any) -> list[Any]:
    """Give a list of names from None, one name or several."""
    if value is None:
        return []
    if isinstance(value, Mapping):
        raise InputError(f"Give a list of names, not the dict {quote(value)}.")
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value]
    return list(value)


def as_generator(rng: Any) -> np.random.Generator:
    """Give a generator from None, a seed or a generator."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31 - 1, size=4)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            "rng must be None, a seed (a whole number, 0 or more) or a "
            f"numpy.random.Generator, not {quote(rng)}."
        ) from error
