"""The package's error and warning, and the import of optional extras."""

from __future__ import annotations

import importlib
from types import ModuleType


class InputError(ValueError):
    """The data, formula or arguments cannot be used; the message says why.

    Examples
    --------
    >>> from randmanova import InputError, RandomEffectsMANOVA
    >>> try:
    ...     RandomEffectsMANOVA("y ~ lab", {"y": [1, 2], "lab": ["a", "a"]})
    ... except InputError as error:
    ...     print(error)
    Factor 'lab' has one level...
    """


class AnalysisWarning(UserWarning):
    """There is a result, but it may not be what was meant or is less accurate.

    Examples
    --------
    >>> import warnings
    >>> from randmanova import AnalysisWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", AnalysisWarning)  # stop on any doubt
    """


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, from the optional extra "
            f"'{extra}'. In the randmanova checkout, run: pip install \".[{extra}]\""
        ) from error
