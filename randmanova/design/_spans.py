"""Least squares on the indicator columns of partitions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from ..data._grouping import Partition

_PIVOT = 1e-9  # true pivots of a scaled incidence Gram matrix lie far above this
_BATCH = 2_000  # spare columns examined at once
_KEPT_FACTOR = 1_000  # a larger Cholesky factor is recomputed, to save memory


def indicators(part: Partition, values: np.ndarray | None = None) -> sparse.csr_array:
    """Give the items-by-classes matrix that holds ``values``, or ones."""
    length = len(part.codes)
    data = np.ones(length) if values is None else values
    layout = (data, part.codes.astype(np.int32), np.arange(length + 1))
    return sparse.csr_array(layout, shape=(length, part.size))


def independent_columns(parts: Sequence[Partition]) -> sparse.csr_array | None:
    """Pick a basis among the indicators; None stands for the whole space."""
    cells = len(parts[0].codes)
    if any(part.size == cells for part in parts):
        return None
    unit = [indicators(p, 1 / np.sqrt(np.bincount(p.codes))[p.codes]) for p in parts]
    if len(unit) == 1:
        return unit[0]
    columns = sparse.csc_array(sparse.hstack(unit))
    kept, seen = np.arange(0), 0
    while seen < columns.shape[1] and len(kept) < cells:
        end = min(seen + cells + _BATCH - len(kept), columns.shape[1])
        trial = np.concatenate([kept, np.arange(seen, end)])
        gram = (columns[:, trial].T @ columns[:, trial]).toarray(order="F")
        _, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=_PIVOT, overwrite_a=True)
        kept, seen = trial[np.sort(pivots[:rank]) - 1], end
    return None if len(kept) == cells else sparse.csr_array(columns[:, kept])


class Span:
    """The weighted least-squares projection on a basis."""

    def __init__(self, basis: sparse.csr_array | None, weights: np.ndarray) -> None:
        self._basis, self._weights = basis, weights
        self._kept: tuple[np.ndarray, bool] | None = None
        self.rank = len(weights) if basis is None else basis.shape[1]
        if basis is not None:
            self._loads = sparse.csr_array(basis.multiply(weights[:, None]).T)

    def fit(self, values: np.ndarray) -> np.ndarray:
        """Give the fitted values of each column."""
        if self._basis is None:
            return values
        factor = self._factor()
        fitted = np.zeros_like(values)
        for _ in range(2):  # the second pass recovers what the normal equations lose
            loads = self._loads @ (values - fitted)
            fitted += self._basis @ linalg.cho_solve(factor, loads, check_finite=False)
        return fitted

    def matrix(self) -> np.ndarray:
        """Give the symmetric A for which y'Ay is the fit's weighted sum of squares."""
        if self._basis is None:
            return np.diag(self._weights)
        inverse = linalg.cho_solve(
            self._factor(), np.eye(self.rank), check_finite=False
        )
        return self._loads.T @ np.ascontiguousarray((self._loads.T @ inverse).T)

    def _factor(self) -> tuple[np.ndarray, bool]:
        factor = self._kept or linalg.cho_factor((self._loads @ self._basis).toarray())
        if self.rank <= _KEPT_FACTOR:
            self._kept = factor
        return factor
