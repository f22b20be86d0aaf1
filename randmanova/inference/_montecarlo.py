"""Simulated Wishart matrices, and the paper's Monte Carlo p-values."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._progress import track
from ..distributions._matrix import wishart_factors
from ..distributions._shape import shape_of
from ..distributions._statistics import count_extreme, statistic_values

_BATCH_VALUES = 1 << 18  # numbers in one array of draws, to bound the memory


def batches(draws: int, values_per_draw: int) -> list[int]:
    """Split a number of draws into batches of bounded size."""
    size = max(1, _BATCH_VALUES // values_per_draw)
    return [min(size, draws - start) for start in range(0, draws, size)]


def stacked_roots(hypothesis: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Give the roots of stacked factors, largest first; ``error`` is triangular."""
    whitened = np.empty_like(hypothesis)
    for j in range(error.shape[-1]):  # substitution, across all the draws at once
        known = np.einsum("nik,nk->ni", whitened[:, :, :j], error[:, :j, j])
        whitened[:, :, j] = (hypothesis[:, :, j] - known) / error[:, j, j, None]
    if whitened.shape[1] < whitened.shape[2]:
        whitened = np.swapaxes(whitened, 1, 2)
    roots = np.linalg.eigvalsh(np.swapaxes(whitened, 1, 2) @ whitened)
    return np.maximum(roots[:, ::-1], 0)


def simulated_pvalue(hits: np.ndarray | int, draws: int) -> np.ndarray:
    """Count the observed value as a draw, so that the test is valid and p > 0."""
    return (1 + np.asarray(hits)) / (1 + draws)


def simulate_pvalues(
    observed: Mapping[str, float],
    shape: tuple[int, float, float],
    draws: int,
    rng: np.random.Generator,
    progress: str | None,
) -> dict[str, float]:
    """Compare each statistic with draws from the null Beta II distribution."""
    size, a, b = shape_of(*shape)
    hits = dict.fromkeys(observed, 0)
    for count in track(batches(draws, size**2), f"{progress}, batches", bool(progress)):
        hypothesis = wishart_factors(2 * a, size, count, rng)
        roots = stacked_roots(hypothesis, wishart_factors(2 * b, size, count, rng))
        for name, values in statistic_values(roots, *shape).items():
            hits[name] += count_extreme(name, values, observed[name])
    return {name: float(simulated_pvalue(n, draws)) for name, n in hits.items()}
