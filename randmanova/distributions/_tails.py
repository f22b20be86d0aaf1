"""Choose how each statistic's tail is computed, and say how far it is exact.

A tail is a function of a *score*, which grows with the evidence and can be computed
from the roots without rounding loss: the excess of `_mellin` for beta2, -log for Wilks,
V / (s - V) for Pillai, and the other two statistics as they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

from randmanova.distributions import _approximations, _few_roots
from randmanova.distributions._marching import hotelling_lawley_table, roy_table
from randmanova.distributions._mellin import beta2_law, wilks_law
from randmanova.distributions._pillai import pillai_table
from randmanova.distributions._shape import Shape
from randmanova.distributions._tail_table import Unresolved

#: The most roots for which the traces and Roy's root are tabulated.
MAX_ROOTS = 300
# Log probabilities are differences of numbers of size s min(a, b); above this, their
# rounding errors could reach 1e-6.
_MAX_SIZE = 5e7

# For two roots, for any number, and the approximation.
_METHODS = {
    "pillai": (_few_roots.pillai_tail, pillai_table, _approximations.pillai_tail),
    "hotelling_lawley": (
        _few_roots.hotelling_lawley_tail,
        hotelling_lawley_table,
        _approximations.hotelling_lawley_tail,
    ),
    "roy": (_few_roots.roy_tail, roy_table, _approximations.roy_tail),
}


class Tail(NamedTuple):
    """A tail function, with the p-value down to which it is exact."""

    function: Callable[[float], float]
    floor: float = 0.0
    # No p-value differs from 1 below this score.
    least_score: float = 1e-150

    def pvalue(self, score: float) -> float:
        """The probability of a larger score."""
        if math.isnan(score):
            return math.nan
        if score == math.inf:
            return 0.0
        if score <= self.least_score:
            return 1.0
        return min(max(self.function(score), 0.0), 1.0)

    def method(self, pvalue: float) -> str:
        """The label of a p-value from this tail."""
        return "approximate" if self.floor > 1 or pvalue < self.floor else "exact"


@lru_cache(maxsize=256)
def tail_of(statistic: str, shape: Shape) -> Tail:
    """Build the tail of a statistic's score."""
    tail = _best_tail(statistic, shape)
    if shape.s * min(shape.a, shape.b) > _MAX_SIZE:
        return tail._replace(floor=math.inf)
    return tail


def _best_tail(statistic: str, shape: Shape) -> Tail:
    if statistic == "beta2":
        return Tail(beta2_law(shape).tail, least_score=-math.inf)
    if statistic == "wilks":
        few = partial(_few_roots.wilks_tail, shape)
        return Tail(few if shape.s <= 2 else wilks_law(shape).tail)
    two_roots, tabulate, approximation = _METHODS[statistic]
    if shape.s <= 2:
        return Tail(
            partial(two_roots if shape.s == 2 else _few_roots.one_root_tail, shape)
        )
    try:
        if shape.s > MAX_ROOTS:
            raise Unresolved("too many roots")
        table = tabulate(shape)
        if table.floor and statistic == "hotelling_lawley":
            continued = _approximations.continued_by_roy(shape, table, roy_table(shape))
            return Tail(continued, table.floor)
    except Unresolved:
        return Tail(partial(approximation, shape), math.inf)
    return Tail(lambda score: table.tail(math.log(score)), table.floor)
