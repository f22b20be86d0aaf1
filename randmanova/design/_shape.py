"""Level counts: those a design has, and those that would give a term more df."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ..data._formula import RESIDUAL
from ._layout import Layout


def nesting(layout: Layout, factor: int) -> frozenset[int]:
    """List the factors that one is strictly nested in."""
    parents = layout.parents
    return frozenset(f for f in parents[factor] if factor not in parents[f])


def levels_per_parent(layout: Layout, factor: int) -> np.ndarray:
    """Count a factor's levels in each group that it is nested in."""
    parents = nesting(layout, factor)
    children = layout.group(parents | {factor}).representatives()
    return np.bincount(layout.group(parents).codes[children])


def full_size(layout: Layout) -> int | None:
    """Count the cells of the full crossing; None where the nesting is unequal."""
    levels = [levels_per_parent(layout, f) for f in range(len(layout.factors))]
    if any(counts.min() < counts.max() for counts in levels):
        return None
    return math.prod(int(counts[0]) for counts in levels)


def enough(layout: Layout, term: str, df: int) -> dict[int | None, int]:
    """Find level counts, any one of which gives a term ``df`` degrees of freedom.

    The key None stands for the rows a cell. The answer is empty unless the design is a
    full crossing, since otherwise one count cannot change alone.
    """
    if full_size(layout) != len(layout.counts):
        return {}
    if term == RESIDUAL and not layout.balanced:
        return {}
    counts: dict[int | None, int] = {
        f: int(levels_per_parent(layout, f)[0]) for f in range(len(layout.factors))
    }
    counts[None] = int(layout.counts[0])
    now = _scaled_df(layout, term, None, Fraction(1))
    result = {}
    for factor, count in counts.items():
        # Degrees of freedom are linear in each count.
        gain = _scaled_df(layout, term, factor, Fraction(count + 1, count)) - now
        if gain > 0:
            result[factor] = count + math.ceil((df - now) / gain)
    return result


def _scaled_df(layout: Layout, name: str, factor: int | None, by: Fraction) -> Fraction:
    df: dict[str, Fraction] = {}
    for term in layout.terms.values():
        classes = term.partition.size * (by if factor in term.factors else Fraction(1))
        coarser = sum(n for t, n in df.items() if term.refines(layout.terms[t]))
        df[term.name] = classes - 1 - coarser
    return layout.nobs * by - 1 - sum(df.values()) if name == RESIDUAL else df[name]
