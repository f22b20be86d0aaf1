"""Tails for one or two roots, from incomplete beta functions.

With two roots, G = sqrt(theta1 theta2) and D = sqrt((1 - theta1)(1 - theta2)) have
density proportional to G^(2a - 2) D^(2b - 2) on G + D < 1. Each statistic cuts this
triangle along a simple curve, and each tail is a sum of two positive terms.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from randmanova.distributions._mellin import log_beta, wilks_law
from randmanova.distributions._shape import Shape

_STEP = 1 / 16


def beta_tail(a: float, b: float, depth: float) -> float:
    """P(-log(1 - X) > depth) for X ~ Beta(a, b)."""
    # scipy's function loses digits at large shapes, and underflows early.
    if a + b < 1e6 and min(a, b) < 2e3 and depth < 700:
        if depth < 0.5 and (lower := special.betainc(a, b, -math.expm1(-depth))) < 0.9:
            return 1 - float(lower)
        if (upper := special.betainc(b, a, math.exp(-depth))) > 1e-200:
            return float(upper)
    return wilks_law(Shape(1, a, b)).tail(depth)


def one_root_tail(shape: Shape, root: float) -> float:
    """P(the root > root): an F tail."""
    return beta_tail(shape.a, shape.b, math.log1p(root))


def wilks_tail(shape: Shape, depth: float) -> float:
    """P(-log(Wilks' statistic) > depth); its s-th root is beta for s <= 2."""
    s, a, b = shape
    return beta_tail(s * a, s * b - (s - 1), depth / s)


def roy_tail(shape: Shape, root: float) -> float:
    """P(the larger of two roots > root)."""
    a, b = shape.a - 0.5, shape.b - 0.5
    depth = math.log1p(root)
    log_power = -a * math.log1p(1 / root) - b * depth
    factor = math.exp(log_power + log_beta(a, b) - log_beta(2 * a, 2 * b)) / 2
    return beta_tail(2 * a, 2 * b, depth) + factor * (1 - beta_tail(a, b, depth))


def hotelling_lawley_tail(shape: Shape, trace: float) -> float:
    """P(the sum of two roots > trace)."""
    a, b = shape.a, shape.b - 0.5
    corner = beta_tail(2 * a, 2 * b, math.log1p(trace / 2))
    # The rest is a multiple of the integral of y^(a - 1/2) (1 - y)^(b - 1) up to the
    # point with these odds.
    odds = trace / 4 * (trace / (1 + trace))
    depth = math.log1p(odds)
    log_scale = -b * math.log1p(trace) - log_beta(2 * a, 2 * b) - math.log(2)
    log_factor = log_scale + log_beta(a + 0.5, b)
    below = 1 - beta_tail(a + 0.5, b, depth)
    if below > 1e-3 or log_factor < math.log(1e3 * corner + 1e-320):
        return corner + math.exp(log_factor) * below
    # A huge factor times a tiny probability: integrate, to keep relative accuracy.
    log_scale -= (a + 0.5) * math.log1p(1 / odds) + (b - 1) * depth
    return corner + math.exp(log_scale + _log_integral(a + 0.5, b - 1, -odds))


def pillai_tail(shape: Shape, odds: float) -> float:
    """P(V / (2 - V) > odds) for Pillai's trace V of two roots."""
    a, b = shape.a - 0.5, shape.b - 0.5
    log_half, log_rest = -math.log1p(1 / odds), -math.log1p(odds)
    log_scale = 2 * (a * log_half + b * log_rest) - log_beta(2 * a, 2 * b + 1)
    if odds <= 1:
        log_scale += _log_integral(a, b, odds**2)
    else:
        log_scale += _log_integral(b + 1, a - 1, odds**-2) - 2 * math.log(odds)
    return beta_tail(2 * a, 2 * b + 1, -log_rest) + math.exp(log_scale) / 2


def _log_integral(p: float, q: float, ratio: float) -> float:
    """Log of the integral of y^(p - 1) (1 - ratio (1 - y))^q over (0, 1).

    The integrand must have no sharp interior peak. The trapezoidal rule in
    log(-log y) then converges geometrically, whatever the scale of its decay.
    """
    first = -31 - math.log(p + abs(q * ratio) + abs(ratio))
    last = math.log(60 / min(p, 1))
    log_depth = _STEP * np.arange(math.floor(first / _STEP), math.ceil(last / _STEP))
    depth = np.exp(log_depth)
    if ratio < 0.5:
        log_base = np.log1p(ratio * np.expm1(-depth))
    else:
        log_floor = math.log1p(-ratio) if ratio < 1 else -math.inf
        log_base = np.logaddexp(log_floor, math.log(ratio) - depth)
    return math.log(_STEP * np.exp(log_depth - p * depth + q * log_base).sum())
