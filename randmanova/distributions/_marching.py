"""Densities of the Hotelling-Lawley trace and of Roy's root, for any number of roots.

Weight the joint density of the roots by products of p of them, p = 0, ..., s - 1, and
integrate over the surface where the statistic is constant. Integration by parts, as in
Aomoto's proof of Selberg's integral, links these s functions by a tridiagonal linear
differential equation. The first is the density. Theirs is the solution that dominates
to the right, so marching from any start far enough left converges to it, and keeps
relative accuracy to the end of the tail.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from randmanova.distributions import _element
from randmanova.distributions._element import Tridiagonal
from randmanova.distributions._shape import Shape
from randmanova.distributions._tail_table import (
    LEFT_DEPTH,
    RIGHT_DEPTH,
    Piecewise,
    TailTable,
    Unresolved,
)

_TOLERANCE = 1e-9
_MAX_STEPS = 1500
_LOG_LARGEST = 710.0
_Equation = Callable[[np.ndarray], Tridiagonal]


def hotelling_lawley_table(shape: Shape) -> TailTable:
    """Tabulate the law of t = log(U), U the sum of the roots.

    With g[p] the density weighted by lambda[0] theta[1] ... theta[p], and y[p] by
    theta[1] ... theta[p], the equations in U are

        g[p]' = (a - p/2) y[p] - (a + b - p/2) y[p+1],
        (U + p) y[p] = (s - p) g[p] + p g[p-1].
    """
    s, a, b = shape
    p = np.arange(s + 1.0)[:, None]
    gain, loss = a - p[:-1] / 2, a + b - p[:-1] / 2
    lower, own = gain[1:] * p[1:-1], gain * (s - p[:-1])
    upper, back = -loss[:-1] * (s - p[1:-1]), loss * p[1:]

    def equation(t: np.ndarray) -> Tridiagonal:
        share = 1 / (1 + p * np.exp(-t))
        diagonal = own * share[:-1] - back * share[1:]
        return Tridiagonal(lower * share[1:-1], diagonal, upper * share[1:-1])

    start, step = _start(shape, math.log(s))
    ratios = gain[1:, 0] / (s * a + p[1:-1, 0]) * s * special.expit(start - math.log(s))
    return _march(equation, start, step, ratios, shape.tail_index)


def roy_table(shape: Shape) -> TailTable:
    """Tabulate the law of t = log(largest root).

    Write the other s - 1 thetas as fractions f of the largest. Function p is the
    density weighted by f for p of them and by 1 - f, in place of Vandermonde's factor,
    for the rest.
    """
    s, a, _ = shape
    index = shape.tail_index
    p = np.arange(s, dtype=float)[:, None]
    gain, loss, others = a - (p + 1) / 2, 1 + p / 2, s - 1 - p
    lower = np.repeat(p[1:] * gain[:-1], _element.ORDER, axis=1)
    near, far = s * a - others * gain, index + p * (index - 1)
    constant, upper = p * (loss - 0.5), (others * loss)[:-1]

    def equation(t: np.ndarray) -> Tridiagonal:
        theta, rest = special.expit(t), special.expit(-t)
        return Tridiagonal(lower, near * rest - far * theta - constant, upper * rest)

    start, step = _start(shape, 0.0)
    return _march(equation, start, step, (gain / loss)[:-1, 0], index)


def _start(shape: Shape, log_multiple: float) -> tuple[float, float]:
    """Choose a point with no mass to its left, and a first step."""
    s, a, b = shape
    # The largest root is at least the mean root, whose log is no further left than the
    # logit of the mean theta; and that has a lighter tail than Beta(sa, sb).
    spread = math.sqrt(1 / (s * a) + 1 / (s * b))
    drops = spread * 1.1 ** np.arange(60)
    fall = s * (a * drops + (a + b) * np.log1p(a / (a + b) * np.expm1(-drops)))
    by_mean = math.log(a / b) - drops[np.argmax(fall > LEFT_DEPTH + 10)] + log_multiple
    return by_mean, spread / 4


def _march(
    equation: _Equation, t: float, step: float, ratios: np.ndarray, tail_index: float
) -> TailTable:
    """Integrate rightwards, from rough ratios of each function to the one before."""
    level = np.append(0.0, np.cumsum(np.log(ratios)))[:, None]
    lower, diagonal, upper = equation(np.full(_element.ORDER, t))
    slope = np.full_like(level, diagonal[0, 0] + upper[0, 0] * ratios[0])
    curvature = 0.0
    inflow = np.tile(_element.FROM_LEFT, (level.size, 1))
    edges, pieces, peak = [t], [], 0.0
    for _ in range(_MAX_STEPS):
        half = step / 2
        offsets = half * (1 + _element.NODES)
        # Divide out the trend seen so far, so that what is left is nearly constant.
        trend = level + (slope + curvature / 2 * offsets) * offsets
        lower, diagonal, upper = equation(t + offsets)
        with np.errstate(all="ignore"):
            growth = np.exp(trend[1:] - trend[:-1])
            diagonal = diagonal - slope - curvature * offsets
            system = Tridiagonal(
                half * lower / growth, half * diagonal, half * upper * growth
            )
            values = _element.solve(system, inflow)
            logs = np.log(values)
            error = float(
                (_element.roughness(values) / values.min(axis=1)).max()
                + _element.roughness(logs[0])
            )
        if not 0 <= error < _TOLERANCE:
            step /= 2
            continue
        pieces.append(trend[0] + logs[0])
        peak = max(peak, pieces[-1].max())
        end = (values @ _element.AT_RIGHT)[:, None]
        level = level + (slope + curvature * half) * step + np.log(end)
        change = (values @ _element.SLOPE_AT_RIGHT)[:, None] / end / half
        change += curvature * step
        slope, curvature = slope + change, float(change[0, 0]) / step
        t += step
        edges.append(t)
        if level[0, 0] < peak - RIGHT_DEPTH or t > _LOG_LARGEST:
            break
        step *= min(3.0, 0.9 * (_TOLERANCE / (error + 1e-300)) ** 0.08)
    else:
        raise Unresolved("the density needs too many steps")
    if peak < LEFT_DEPTH:
        raise Unresolved("the start was not in the left tail")
    knots = np.array(edges)
    return TailTable(Piecewise(knots, np.array(pieces)), knots, tail_index)
