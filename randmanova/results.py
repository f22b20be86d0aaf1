"""The results of a fit: tables, the summary, and the follow-up analyses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._arguments import as_count, as_generator, as_level, as_names, check_choice
from ._errors import InputError
from ._followups import Components, Diagnostics, Summarised
from ._mapping import TermMapping
from .data._formula import RESIDUAL
from .data._reading import Rows
from .inference import _notes, _tables
from .inference._components import moment_estimates, variance_intervals
from .inference._diagnostics import diagnose, distance_quantiles, residuals
from .inference._directions import canonical_table, ellipses
from .inference._pairwise import pairwise_table
from .inference._reml import reml_estimates
from .inference._tests import TermTest, run_test
from .report import _plots
from .report._blocks import Document
from .report._documents import Outline, PairedTables, fit_document

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .model import RandomEffectsMANOVA

__all__ = ["MANOVAResults"]


class MANOVAResults(Summarised):
    """The tests of a model, as `RandomEffectsMANOVA.fit` returns them.

    Results are read-only: each table is a fresh copy. A test's ``method`` is
    ``"exact"``, ``"approximate"``, ``"montecarlo"`` or ``"unavailable"``.

    Examples
    --------
    >>> from randmanova import RandomEffectsMANOVA, balance, datasets
    >>> df = balance(datasets.load_diamonds(), ["cut", "color"], n=3, method="first")
    >>> res = RandomEffectsMANOVA("carat + price ~ cut * color", df).fit()
    >>> res.df
    {'cut': 4, 'color': 6, 'cut:color': 24, 'Residual': 70}
    >>> res.multivariate.loc[("cut", "wilks"), "error_term"]
    'cut:color'
    """

    def __init__(
        self, model: RandomEffectsMANOVA, tests: list[TermTest], draws: int | None
    ) -> None:
        self._model, self._data, self._draws = model, model._data, draws
        self._tests = {test.ratio.term: test for test in tests}

    @property
    def model(self) -> RandomEffectsMANOVA:
        """The model that was fitted."""
        return self._model

    @property
    def nobs(self) -> int:
        """The number of rows in the analysis."""
        return self._model.nobs

    @property
    def pvalues(self) -> pd.DataFrame:
        """The paper's table: a column a term, multivariate rows above univariate."""
        return _tables.pvalue_table(self._tests, self._data.responses)

    @property
    def multivariate(self) -> pd.DataFrame:
        """The multivariate tests, by (term, statistic).

        The columns are ``value``, ``df_num``, ``df_den``, ``error_term``, ``pvalue``,
        ``method`` and ``partial_eta_sq``. A Monte Carlo fit adds ``se``.
        """
        return _tables.multivariate_table(self._tests, self._draws)

    @property
    def univariate(self) -> pd.DataFrame:
        """The F tests, by (term, response).

        The columns are ``sum_sq``, ``F``, ``df_num``, ``df_den``, ``error_term``,
        ``pvalue``, ``method`` and ``partial_eta_sq``.
        """
        return _tables.univariate_table(self._data, self._tests)

    @property
    def sop(self) -> Mapping[str, pd.DataFrame]:
        """Each term's sum-of-outer-products matrix, and that of ``"Residual"``."""
        data = self._data
        sops = {t: _tables.term_sop(data, test) for t, test in self._tests.items()}
        return self._matrices(sops | {RESIDUAL: data.sop(data.design.residual)})

    @property
    def df(self) -> Mapping[str, int]:
        """Each term's degrees of freedom, and those of ``"Residual"``."""
        forms = self._data.design.forms
        dfs = {t: forms[t].df if t in forms else 0 for t in (*self._tests, RESIDUAL)}
        return TermMapping(dfs, self._model._formula)

    @property
    def ems(self) -> pd.DataFrame:
        """The expected mean squares: a row each, a coefficient for each component.

        A fixed term's own coefficient multiplies the spread of its effects. A term's
        error term is the row that equals its own row without that term's column.
        """
        return _tables.ems_table(self._data.design)

    @property
    def notes(self) -> list[str]:
        """What to know before relying on the results; printed under the summary."""
        tests, factors = list(self._tests.values()), self._model._formula.factor_names
        return [
            *self._model._notes,
            *_notes.term_notes(self._data, tests, factors),
            *_notes.simulation_notes(tests, self._draws),
            *_notes.component_notes(self._data, moment_estimates(self._data)),
        ]

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Least-squares fitted values with every term in, under the data's index."""
        return self._by_row(residuals(self._data, self._rows)[0])

    @property
    def resid(self) -> pd.DataFrame:
        """The responses less `fittedvalues`; their SOP is ``sop["Residual"]``."""
        return self._by_row(residuals(self._data, self._rows)[1])

    def components(self, method: str = "moments", alpha: float = 0.05) -> Components:
        """Estimate the covariance matrix of each random term.

        Parameters
        ----------
        method : {"moments", "reml"}
            ``"moments"`` solves the expected mean squares, and may give indefinite
            matrices. ``"reml"``, for balanced designs, gives the positive semidefinite
            maximum of the likelihood; it differs only where a moment estimate is
            indefinite.
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``. They are modified large-sample
            intervals from the mean squares, the same for both methods.

        Returns
        -------
        Components

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA
        >>> data = {"lab": list("aabbcc"), "y": [1, 3, 5, 7, 9, 11]}
        >>> RandomEffectsMANOVA("y ~ lab", data).fit().components().table.round(2)
                           variance  share  ci_lower  ci_upper  negative
        term     response
        lab      y             15.0   0.88      0.00    630.72     False
        Residual y              2.0   0.12      0.64     27.80     False
        """
        check_choice("method", method, ("moments", "reml"))
        data, level = self._data, as_level(alpha)
        if method == "reml":
            estimates = reml_estimates(data)
            notes = _notes.reml_notes(data)
        else:
            estimates = moment_estimates(data)
            notes = _notes.component_notes(data, estimates)
        limits = variance_intervals(data, level)
        return Components(
            self._matrices(estimates),
            self._matrices({u: _tables.correlation(c) for u, c in estimates.items()}),
            _tables.component_table(estimates, data.responses, limits),
            notes,
            _method=method,
            _alpha=level,
        )

    def canonical(self, term: str) -> pd.DataFrame:
        """Find the mixes of the responses that carry a term's effect.

        Parameters
        ----------
        term : str
            A term that has a multivariate test.

        Returns
        -------
        DataFrame
            A column for each canonical variate, the strongest first. The ``"root"``
            rows hold its eigenvalue, its share of their sum and the canonical
            correlation. The ``"coefficient"`` rows hold the weights of the responses,
            each standardised by the term's error mean square.

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA, datasets
        >>> df = datasets.load_diamonds()
        >>> res = RandomEffectsMANOVA("carat + price ~ color", df).fit()
        >>> res.canonical("color").loc["coefficient"].round(2)
        variate     1     2
        carat    2.49 -0.96
        price   -1.95  1.82
        """
        return canonical_table(self._data, self._test(term))

    def pairwise(
        self, term: str, *, adjust: str = "holm", alpha: float = 0.05
    ) -> pd.DataFrame:
        """Compare every two levels of a fixed factor by Hotelling's T-squared.

        The error term is the one that the expected mean squares give, whatever
        `error_term` the fit had.

        Parameters
        ----------
        term : str
            A fixed factor.
        adjust : str, default "holm"
            A method of ``statsmodels.stats.multitest.multipletests``.
        alpha : float, default 0.05
            The level behind the ``reject`` column.

        Returns
        -------
        DataFrame
            By (level_1, level_2): ``T2``, its ``F``, ``df_num``, ``df_den``,
            ``error_term``, ``pvalue``, ``pvalue_adj``, ``reject`` and ``method``; then
            for each response y, ``diff[y]`` (level_1 less level_2) and ``se[y]``.

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA
        >>> data = {"diet": list("aabbcc"), "y": [1, 3, 2, 4, 11, 13]}
        >>> res = RandomEffectsMANOVA("y ~ diet", data, fixed="diet").fit()
        >>> res.pairwise("diet")[["diff[y]", "T2", "pvalue_adj"]].round(3)
                         diff[y]    T2  pvalue_adj
        level_1 level_2
        a       b           -1.0   0.5       0.530
                c          -10.0  50.0       0.017
        b       c           -9.0  40.5       0.017
        """
        name = self._model._tested_term(term)
        return pairwise_table(self._data, name, adjust, as_level(alpha))

    def diagnostics(
        self,
        *,
        alpha: float = 0.05,
        n_draws: int | None = None,
        rng: Any = 0,
        progress: bool = False,
    ) -> Diagnostics:
        """Check the residuals for normality, equal covariance, outliers and repeats.

        Each statistic is compared with simulations of the same design, so the tests
        hold their level in small cells too.

        Parameters
        ----------
        alpha : float, default 0.05
            The level at which findings are noted and rows are called outlying.
        n_draws : int, optional
            Simulations to run. The default is 999, falling to 99 for large data.
        rng : int or numpy.random.Generator, default 0
            Seed of the simulations.
        progress : bool, default False
            Report the progress of the simulations.

        Returns
        -------
        Diagnostics

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA
        >>> y = [1.0, 1.2, 0.9, 1.1, 9.0, 2.1, 2.3, 1.9, 2.0, 2.2]
        >>> data = {"lab": list("aaaaabbbbb"), "y": y}
        >>> res = RandomEffectsMANOVA("y ~ lab", data).fit()
        >>> res.diagnostics().outliers.index.tolist()
        [4]
        """
        draws = None if n_draws is None else as_count("n_draws", n_draws, least=19)
        level, generator = as_level(alpha), as_generator(rng)
        found = diagnose(self._data, self._rows, level, draws, generator, progress)
        return Diagnostics(*found, _nobs=self.nobs)

    def plot_he(
        self,
        term: str | Sequence[str] | None = None,
        *,
        responses: Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw hypothesis ellipses against the ellipses of their error terms.

        As in R's heplots, the hypothesis ellipse is scaled to stick out of the error
        ellipse, for some mix of the responses, when Roy's test rejects at `alpha`.
        Needs the ``plot`` extra.

        Parameters
        ----------
        term : str or list of str, optional
            A panel each. The default is every term that has a multivariate test.
        responses : pair of str, optional
            The responses on the axes. The default is the first two.
        alpha : float, default 0.05
            The level of Roy's test.
        ax : matplotlib.axes.Axes, optional
            Where to draw a single term.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA, datasets
        >>> df = datasets.load_diamonds()
        >>> res = RandomEffectsMANOVA("carat + price ~ cut * color", df).fit()
        >>> res.plot_he("cut").axes[0].get_xlabel()
        'carat'
        """
        tests = [self._test(name) for name in as_names(term)]
        if not tests:
            every = list(self._tests.values())
            tests = [test for test in every if test.roots] or every[:1]
        if ax is not None and len(tests) > 1:
            raise InputError("ax= holds one panel: name a single term.")
        named = (
            self._model.endog_names[:2] if responses is None else as_names(responses)
        )
        pair = [self._model._formula.find_response(name) for name in named]
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError("A hypothesis-error plot needs two different responses.")
        panels = [ellipses(self._data, test, pair, as_level(alpha)) for test in tests]
        return _plots.plot_ellipses(panels, ax)

    def plot_components(
        self, method: str = "moments", *, ax: Axes | None = None
    ) -> Figure:
        """Draw each response's variance as a bar of shares. Needs the ``plot`` extra.

        Parameters
        ----------
        method : {"moments", "reml"}
            As in `components`. A negative estimate is marked, and drawn as zero.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA, datasets
        >>> res = RandomEffectsMANOVA("carat ~ color", datasets.load_diamonds()).fit()
        >>> res.plot_components().axes[0].get_xlabel()
        'Share of variance (%)'
        """
        found = self.components(method)
        rows = [np.diag(matrix) for matrix in found.cov.values()]
        variances = pd.DataFrame(rows, list(found.cov), self._model.endog_names)
        if variances.isna().any(axis=None):
            raise InputError(found.notes[-1])
        return _plots.plot_shares(variances, method, ax)

    def plot_diagnostics(self) -> Figure:
        """Draw a multivariate Q-Q plot, and each response's residuals against its fit.

        Needs the ``plot`` extra.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA, datasets
        >>> df = datasets.load_diamonds().head(500)
        >>> res = RandomEffectsMANOVA("carat + price ~ cut", df).fit()
        >>> len(res.plot_diagnostics().axes)
        3
        """
        quantiles = distance_quantiles(self._data, self._rows)
        fitted, resid = map(self._by_row, residuals(self._data, self._rows))
        return _plots.plot_residuals(quantiles, fitted, resid)

    @property
    def _rows(self) -> Rows:
        if self._model._rows is None:
            raise InputError(
                "Residuals need the rows, which a model from from_moments or from data "
                "in pieces does not keep. Build the model from a DataFrame in memory."
            )
        return self._model._rows

    def _test(self, term: str) -> TermTest:
        return self._tests[self._model._tested_term(term)]

    def _by_row(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            values, self._rows.responses[0].index, self._model.endog_names
        )

    def _matrices(self, matrices: dict[str, np.ndarray]) -> TermMapping[pd.DataFrame]:
        names = pd.Index(self._data.responses)
        frames = {term: pd.DataFrame(m, names, names) for term, m in matrices.items()}
        return TermMapping(frames, self._model._formula)

    def _document(self) -> Document:
        data, model, design = self._data, self._model, self._data.design
        paper = None
        if not all(test.ratio.is_residual_test for test in self._tests.values()):
            tests = {t: run_test(data, design.ratio(t, RESIDUAL)) for t in design.names}
            paper = PairedTables(
                _tables.multivariate_table(tests, None),
                _tables.univariate_table(data, tests),
            )
        counts = data.moments.counts
        outline = Outline(
            model.formula,
            _tables.factor_table(design, model._formula.factor_names),
            self.nobs,
            len(counts),
            (int(counts.min()), int(counts.max())),
            design.layout.balanced,
            model._restricted,
        )
        notes = self.notes
        numbers = _notes.written_out(notes, self._tests)
        tables = PairedTables(self.multivariate, self.univariate, numbers)
        variances = _tables.component_table(moment_estimates(data), data.responses)
        return fit_document(outline, tables, paper, variances, notes)
