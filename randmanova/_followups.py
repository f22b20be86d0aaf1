"""The results of the follow-up analyses that are more than one table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from .report._blocks import Document
from .report._documents import components_document, diagnostics_document

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Summarised(ABC):
    """Results that show their summary when printed, or left bare in a notebook."""

    @abstractmethod
    def _document(self) -> Document: ...

    def summary(self) -> Summary:
        """Summarise the results as text, HTML or LaTeX.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, show it in a notebook, or call its ``as_text``, ``as_html``,
            ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA, datasets
        >>> res = RandomEffectsMANOVA("carat ~ cut", datasets.load_diamonds()).fit()
        >>> res.summary().as_text().splitlines()[0]
        'MANOVA with random effects'
        """
        from .report._summary import DocumentSummary

        return DocumentSummary(self._document())

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@dataclass(frozen=True, eq=False, repr=False)
class Components(Summarised):
    """Covariance components, as `MANOVAResults.components` returns them.

    Attributes
    ----------
    cov, corr : mapping of str to DataFrame
        The covariance and correlation matrix of each random term and of
        ``"Residual"``. An indefinite estimate can have correlations beyond 1.
    table : DataFrame
        By (term, response): ``variance``, its ``share`` of the total (the intraclass
        correlation), the variance's limits ``ci_lower`` and ``ci_upper``, and whether
        the estimate is ``negative``.
    notes : list of str
        Which estimates are indefinite, or on the boundary.

    Examples
    --------
    >>> from randmanova import RandomEffectsMANOVA, datasets
    >>> res = RandomEffectsMANOVA("carat ~ color", datasets.load_diamonds()).fit()
    >>> list(res.components().cov)
    ['color', 'Residual']
    """

    cov: Mapping[str, pd.DataFrame]
    corr: Mapping[str, pd.DataFrame]
    table: pd.DataFrame
    notes: list[str]
    _method: str = field(kw_only=True)
    _alpha: float = field(kw_only=True)

    def _document(self) -> Document:
        return components_document(
            self._method, self._alpha, self.table, self.corr, self.notes
        )


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Summarised):
    """Checks of the residuals, as `MANOVAResults.diagnostics` returns them.

    Attributes
    ----------
    table : DataFrame
        A row for ``skewness``, ``kurtosis``, ``equal_covariance`` and ``outliers``:
        the ``statistic``, its ``value``, what is ``expected`` of it, the ``pvalue``
        and the ``method``.
    outliers : DataFrame
        By the data's index, the rows whose squared Mahalanobis ``distance`` is too
        large, with a ``pvalue`` that allows for the number of rows.
    repeated : DataFrame
        By the data's index, the rows that equal another row of their cell. Equal rows
        share a ``group``.
    notes : list of str
        What was found, in words.

    Examples
    --------
    >>> from randmanova import RandomEffectsMANOVA
    >>> data = {"lab": list("aaaabbbb"), "y": [1.0, 1.0, 2.3, 1.7, 4.1, 3.6, 5.0, 4.4]}
    >>> RandomEffectsMANOVA("y ~ lab", data).fit().diagnostics().repeated
       group    y
    0      1  1.0
    1      1  1.0
    """

    table: pd.DataFrame
    outliers: pd.DataFrame
    repeated: pd.DataFrame
    notes: list[str]
    _nobs: int = field(kw_only=True)

    def _document(self) -> Document:
        return diagnostics_document(self.table, self._nobs, self.notes)
