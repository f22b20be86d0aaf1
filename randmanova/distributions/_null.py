"""The null distribution of each statistic: p-values and critical values.

Every statistic is first turned into a *score* that grows with the evidence and can be
computed from the roots without rounding loss: the excess for beta2, -log for Wilks,
V / (s - V) for Pillai, and the other two as they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from randmanova._errors import InputError
from randmanova.distributions import _few_roots, _large_s
from randmanova.distributions._marching import hotelling_lawley_table, roy_table
from randmanova.distributions._mellin import beta2_law, wilks_law
from randmanova.distributions._pillai import pillai_table
from randmanova.distributions._shape import Shape, shape_of
from randmanova.distributions._statistics import (
    STATISTICS,
    as_floats,
    checked_roots,
    value_of,
)
from randmanova.distributions._tail_table import Unresolved

#: The most roots for which the traces and Roy's root are computed exactly.
MAX_EXACT_ROOTS = 60

_TWO_ROOTS = {
    "wilks": _few_roots.wilks_tail,
    "pillai": _few_roots.pillai_tail,
    "hotelling_lawley": _few_roots.hotelling_lawley_tail,
    "roy": _few_roots.roy_tail,
}
_TABLES = {
    "pillai": pillai_table,
    "hotelling_lawley": hotelling_lawley_table,
    "roy": roy_table,
}
_APPROXIMATIONS = {
    "pillai": _large_s.pillai_tail,
    "hotelling_lawley": _large_s.hotelling_lawley_tail,
    "roy": _large_s.roy_tail,
}


@dataclass(frozen=True)
class NullDistribution:
    """A statistic's distribution under the null; made by `null_distribution`.

    Attributes
    ----------
    statistic, dim, df_num, df_den
        As given to `null_distribution`.

    Examples
    --------
    >>> from randmanova.distributions import null_distribution
    >>> null_distribution("roy", 3, 4, 12)
    NullDistribution(statistic='roy', dim=3, df_num=4, df_den=12)
    """

    statistic: str
    dim: int
    df_num: float
    df_den: float

    def __post_init__(self) -> None:
        _check_statistic(self.statistic)
        shape_of(self.dim, self.df_num, self.df_den)

    @property
    def _shape(self) -> Shape:
        return shape_of(self.dim, self.df_num, self.df_den)

    def pvalue(self, value: ArrayLike) -> Any:
        """Give the probability of a statistic at least as extreme as `value`.

        Small values of `beta2` and `wilks` are extreme, and large values of the others.

        Parameters
        ----------
        value : float or array_like
            NaN gives NaN. A value that the statistic cannot take, such as a negative
            trace, is an error; every real number is accepted for `beta2`.

        Returns
        -------
        float or ndarray
            A probability below the smallest double is returned as 0.

        Examples
        --------
        >>> from randmanova.distributions import null_distribution
        >>> round(null_distribution("wilks", 5, 8, 40).pvalue(0.2553118679), 6)
        0.050512
        """
        shape = self._shape
        scores = _score_of_value(self.statistic, as_floats("value", value), shape)
        return _each(partial(_pvalue, self.statistic, shape), scores)

    def critical_value(self, alpha: ArrayLike) -> Any:
        """Give the value of the statistic whose p-value is `alpha`.

        Parameters
        ----------
        alpha : float or array_like
            The level, strictly between 0 and 1.

        Returns
        -------
        float or ndarray
            Reject below it for `beta2` and `wilks`, and above it for the others.

        Examples
        --------
        >>> from randmanova.distributions import null_distribution
        >>> round(null_distribution("roy", 3, 3, 8).critical_value(0.05), 3)
        5.118
        """
        levels = as_floats("alpha", alpha)
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"alpha must be strictly between 0 and 1, not {alpha!r}.")
        return _each(partial(_critical_value, self.statistic, self._shape), levels)

    def method(self, value: ArrayLike) -> Any:
        """Say how the p-value of `value` is computed.

        Parameters
        ----------
        value : float or array_like
            As for `pvalue`.

        Returns
        -------
        str or ndarray
            ``"exact"`` where the relative error is under 1e-6, or ``"approximate"``.

        Examples
        --------
        >>> from randmanova.distributions import null_distribution
        >>> null_distribution("pillai", 5, 8, 40).method(4.5)
        'exact'
        """
        shape = self._shape
        scores = _score_of_value(self.statistic, as_floats("value", value), shape)
        _, label = _tail(self.statistic, shape)
        return np.full(scores.shape, label) if scores.ndim else label


def null_distribution(
    statistic: str, dim: int, df_num: float, df_den: float
) -> NullDistribution:
    """Give the null distribution of a MANOVA statistic, without simulation.

    The statistics are functions of the nonzero eigenvalues of E^-1 H, where H and E are
    independent central Wishart matrices with the same scale.

    Parameters
    ----------
    statistic : {"beta2", "wilks", "pillai", "hotelling_lawley", "roy"}
        `beta2` is the Beta II log density at the observed eigenvalues. `roy` is the
        largest eigenvalue itself, as in R and statsmodels.
    dim : int
        The number of responses.
    df_num : float
        H's degrees of freedom: a whole number, or any number above ``dim - 1``.
    df_den : float
        E's degrees of freedom: any number above ``dim - 1``.

    Returns
    -------
    NullDistribution
        With `pvalue`, `critical_value` and `method`.

    Examples
    --------
    >>> from randmanova.distributions import null_distribution
    >>> pillai = null_distribution("pillai", dim=5, df_num=8, df_den=40)
    >>> round(pillai.pvalue(1.106691424), 6)
    0.05037
    >>> round(pillai.critical_value(0.05), 4)
    1.1073
    """
    return NullDistribution(statistic, dim, df_num, df_den)


def roots_test(
    statistic: str, roots: ArrayLike, dim: int, df_num: float, df_den: float
) -> tuple[float, float, str]:
    """Give the value, p-value and method for one set of roots.

    The p-value does not pass through the value, which may have rounded to a bound.
    """
    _check_statistic(statistic)
    shape = shape_of(dim, df_num, df_den)
    checked = checked_roots(roots, shape)
    if checked.ndim != 1:
        raise InputError(f"Expected one set of roots; the shape is {checked.shape}.")
    score = value = float(value_of(statistic, checked, shape))
    if statistic == "beta2":
        score = float(beta2_law(shape).excess(checked))
    elif statistic == "wilks":
        score = float(np.log1p(checked).sum())
    elif statistic == "pillai":
        score = value / float((1 / (1 + checked)).sum())
    return value, _pvalue(statistic, shape, score), _tail(statistic, shape)[1]


def _check_statistic(statistic: object) -> None:
    if not isinstance(statistic, str) or statistic not in STATISTICS:
        raise InputError(
            f"Unknown statistic {statistic!r}; choose from {', '.join(STATISTICS)}."
        )


@lru_cache(maxsize=256)
def _tail(statistic: str, shape: Shape) -> tuple[Callable[[float], float], str]:
    """Choose the function from score to p-value, and its label."""
    if statistic == "beta2":
        return beta2_law(shape).tail, "exact"
    if statistic == "wilks" and shape.s != 2:
        if shape.s == 1:
            return partial(_few_roots.wilks_tail, shape), "exact"
        return wilks_law(shape).tail, "exact"
    if shape.s == 1:
        return partial(_few_roots.one_root_tail, shape), "exact"
    if shape.s == 2:
        return partial(_TWO_ROOTS[statistic], shape), "exact"
    if shape.s <= MAX_EXACT_ROOTS:
        try:
            table = _TABLES[statistic](shape)
            return lambda score: table.tail(math.log(score)), "exact"
        except Unresolved:
            pass
    return partial(_APPROXIMATIONS[statistic], shape), "approximate"


def _pvalue(statistic: str, shape: Shape, score: float) -> float:
    if math.isnan(score):
        return math.nan
    if score == math.inf:
        return 0.0
    if statistic != "beta2" and score < 1e-150:
        return 1.0
    return min(max(_tail(statistic, shape)[0](score), 0.0), 1.0)


def _score_of_value(statistic: str, values: np.ndarray, shape: Shape) -> np.ndarray:
    if statistic == "beta2":
        return np.asarray(beta2_law(shape).log_density_at_origin - values)
    largest = {"wilks": 1, "pillai": shape.s}.get(statistic, math.inf)
    outside = (values < 0) | (values > largest)
    if outside.any():
        raise InputError(
            f"The {statistic} statistic lies between 0 and {largest}; "
            f"it cannot be {values[outside][0]}."
        )
    with np.errstate(divide="ignore"):
        if statistic == "wilks":
            return np.asarray(-np.log(values))
        return (
            np.asarray(values / (largest - values)) if statistic == "pillai" else values
        )


def _critical_value(statistic: str, shape: Shape, alpha: float) -> float:
    from scipy.optimize import brentq

    # Search on a scale that spans every double, and both signs for beta2.
    def score_at(x: float) -> float:
        return 1e-30 * math.sinh(x) if statistic == "beta2" else math.exp(x)

    def miss(x: float) -> float:
        return math.log(_pvalue(statistic, shape, score_at(x)) + 5e-324) - math.log(
            alpha
        )

    score = math.inf
    if miss(709) < 0:
        score = score_at(brentq(miss, -709, 709, xtol=1e-15, rtol=1e-15, maxiter=500))
    if statistic == "beta2":
        return beta2_law(shape).log_density_at_origin - score
    if statistic == "wilks":
        return math.exp(-score)
    return shape.s / (1 + 1 / score) if statistic == "pillai" else score


def _each(function: Callable[[float], float], numbers: np.ndarray) -> Any:
    """Apply a scalar function, giving a float for a scalar."""
    results = [function(number) for number in numbers.ravel().tolist()]
    return np.reshape(results, numbers.shape) if numbers.ndim else results[0]
