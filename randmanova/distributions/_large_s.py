"""Approximate tails, for shapes with too many roots for the exact methods."""

from __future__ import annotations

import math

from scipy import special

from randmanova.distributions._few_roots import beta_tail
from randmanova.distributions._shape import Shape

# The shifted gamma law with the mean, variance and skewness of Tracy and Widom's.
_GAMMA_SHAPE, _GAMMA_SCALE, _GAMMA_SHIFT = 46.446, 0.186054, 9.84801


def pillai_tail(shape: Shape, odds: float) -> float:
    """Fit a beta law on (0, s) to the exact mean and variance of Pillai's trace."""
    s, a, b = shape
    n = 2 * (a + b)
    size = s * (n - 1) * (n + 2) / (2 * (n - s)) - 1
    return beta_tail(size * a / (a + b), size * b / (a + b), math.log1p(odds))


def hotelling_lawley_tail(shape: Shape, trace: float) -> float:
    """Fit a scaled F to the exact mean and variance of the trace, as McKeon does."""
    s, a, b = shape
    spare = max(2 * b - s, 3.5)
    ratio = (spare + 2 * a - 1) * (spare + s - 1) / ((spare - 3) * spare)
    second = 2 + (s * a + 1) / (ratio - 1)
    scale = (second - 1) * 2 / (spare - 1)
    return beta_tail(s * a, second, math.log1p(trace / scale))


def roy_tail(shape: Shape, root: float) -> float:
    """Johnstone's Tracy-Widom limit for the log of the largest root."""
    centre, scale = largest_root_scale(shape)
    x = ((math.log(root) - centre) / scale + _GAMMA_SHIFT) / _GAMMA_SCALE
    return float(special.gammaincc(_GAMMA_SHAPE, max(x, 0)))


def largest_root_scale(shape: Shape) -> tuple[float, float]:
    """The centre and scale of the log of the largest root, in Johnstone's limit."""
    s, a, b = shape
    n = 2 * (a + b) - 1
    gamma = 2 * math.asin(math.sqrt((s - 0.5) / n))
    phi = 2 * math.asin(math.sqrt((2 * a - 0.5) / n))
    cube = 16 / n**2 / (math.sin(phi + gamma) ** 2 * math.sin(phi) * math.sin(gamma))
    return 2 * math.log(math.tan((phi + gamma) / 2)), cube ** (1 / 3)
