"""The SOP matrices of a design's terms, and what rounding lets us say of their rank."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._text import listing
from ..data._moments import CellMoments
from ..design._design import Design
from ..design._forms import Combination, Form, describe, weakest

_EPS = np.finfo(float).eps
# Below this eigenvalue of a correlation matrix, fewer than six digits of a root hold.
_SINGULAR = 1e-10


class Decomposition:
    """Each SOP is held as a factor F with SOP = F'F, which keeps its small roots."""

    def __init__(
        self, design: Design, moments: CellMoments, responses: Sequence[str]
    ) -> None:
        self.design, self.moments, self.responses = design, moments, tuple(responses)
        self.dim = len(self.responses)
        spread = np.abs(moments.means).max(axis=0)
        spread += np.sqrt(np.abs(np.diag(moments.within)) / moments.nobs)
        # Rounding of the input reaches each df; rounding of our sums, each row.
        self._noise_per_df = (2 * _EPS * (np.abs(moments.origin) + spread)) ** 2
        self._noise = moments.nobs * (64 * _EPS * spread) ** 2
        self._factors: dict[Form, np.ndarray] = {}
        self._add(form for form in design.forms.values() if form is not design.residual)
        self.lack_of_fit = design.strata.lack_of_fit(moments.means)
        unexplained = self.lack_of_fit * np.sqrt(moments.counts)[:, None]
        within = square_root(moments.within)
        self._store(design.residual, np.concatenate([within, unexplained]))

    def _add(self, forms: Iterable[Form]) -> None:
        for form, effect in self.design.strata.effects(
            forms, self.moments.means
        ).items():
            self._store(form, effect)

    def _store(self, form: Form, effect: np.ndarray) -> None:
        factor = triangle(effect) if len(effect) > self.dim else effect
        real = (factor**2).sum(axis=0) > self._noise + form.df * self._noise_per_df
        self._factors[form] = factor * real

    def _factor(self, form: Form) -> np.ndarray:
        if form not in self._factors:
            self._add([form])
        return self._factors[form]

    def sop(self, form: Form) -> np.ndarray:
        factor = self._factor(form)
        return factor.T @ factor

    def mean_square(self, combination: Combination) -> np.ndarray:
        parts = (c / form.df * self.sop(form) for form, c in combination.items())
        return sum(parts, np.zeros((self.dim, self.dim)))

    def mean_square_factor(self, combination: Combination) -> np.ndarray:
        """Give F whose F'F is a positive combination of mean squares."""
        parts = [np.sqrt(c / f.df) * self._factor(f) for f, c in combination.items()]
        return np.concatenate(parts)

    def named(self, marked: np.ndarray) -> str:
        """Name the marked responses, for a message."""
        return listing(np.array(self.responses, object)[marked])

    def labels(self, term: str) -> pd.Index:
        """Label a term's classes by the levels of its factors."""
        own = self.design.layout.terms[term]
        cells = own.partition.representatives()
        factors = [self.moments.factors[f] for f in sorted(own.factors)]
        levels = [factor.levels[factor.codes[cells]] for factor in factors]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def error_obstacle(self, error: Combination) -> str | None:
        """Say why a positive combination cannot be a multivariate error term."""
        part = weakest(error)
        if part.df < self.dim:
            return (
                f"the error term {part.term} has {part.df} df, fewer than the "
                f"{self.dim} responses"
            )
        matrix = self.mean_square(error)
        place = f"in the error term {describe(error)}"
        constant = np.diag(matrix) <= 0
        if constant.any():
            verb = "is" if constant.sum() == 1 else "are"
            return f"{self.named(constant)} {verb} constant {place}"
        noise = sum(
            c * (self._noise / form.df + self._noise_per_df)
            for form, c in error.items()
        )
        involved = collinear(matrix - np.diag(noise), np.diag(matrix), _SINGULAR)
        if involved.any():
            return f"{self.named(involved)} are collinear {place}"
        return None


def collinear(matrix: np.ndarray, variances: np.ndarray, limit: float) -> np.ndarray:
    """Mark the responses in any standardised mix whose variance is below a limit."""
    scale = np.sqrt(variances)
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    loadings = np.linalg.norm(vectors[:, values <= limit], axis=1)
    return loadings > 0.01 * loadings.max()


def square_root(matrix: np.ndarray) -> np.ndarray:
    """Give F whose F'F is a positive semidefinite matrix, whatever its units."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    unit = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(matrix / unit / unit[:, None])
    return (vectors * np.sqrt(np.maximum(values, 0))).T * scale


def triangle(factor: np.ndarray) -> np.ndarray:
    """Give the upper triangular R with R'R = F'F, for a factor or a stack of them."""
    return np.asarray(np.linalg.qr(factor, mode="r"))


def whiten(factor: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Express rows in coordinates where a positive definite ``error`` is I."""
    scale = np.sqrt(np.diag(error))
    lower = np.linalg.cholesky(error / scale / scale[:, None])
    # Not scipy's triangular solver: waking its own BLAS threads costs milliseconds.
    return np.linalg.solve(lower, (factor / scale).T).T


def relative_roots(factor: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Solve the symmetric problem F'F a = root * error a; largest root first.

    Singular values of the whitened factor keep a small root accurate beside a huge one.
    """
    singular = np.linalg.svd(whiten(factor, error), compute_uv=False)
    singular[singular < 4 * _EPS * singular[0]] = 0
    return np.pad(singular**2, (0, len(error) - len(singular)))
