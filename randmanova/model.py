"""The model: a formula and data in, a design ready to fit out."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ._arguments import as_count, as_flag, as_generator, as_names, check_choice
from ._errors import AnalysisWarning, InputError
from .data._checks import check_sample, doubts, dropped_note, explained_by
from .data._expressions import capture_names
from .data._formula import RESIDUAL, Formula, parse_formula
from .data._pieces import read_data
from .data._reading import Sample
from .data._summaries import read_moments
from .design._design import build_design
from .design._layout import read_layout
from .design._remarks import design_doubts, design_notes
from .inference._decomposition import Decomposition
from .inference._tests import run_test, with_simulation
from .results import MANOVAResults

__all__ = ["RandomEffectsMANOVA"]


class RandomEffectsMANOVA:
    """Multivariate analysis of variance with random and fixed factors.

    Parameters
    ----------
    formula : str
        A patsy formula such as ``"y1 + y2 ~ A * B"`` or ``"y ~ lot / cask"``. Every
        variable right of ``~`` is a factor, whatever its dtype. A formula is Python
        code: never take one from an untrusted source.
    data : DataFrame, dict of columns, iterable of DataFrames or Dask DataFrame
        One row an observation. It is read once, here, and never changed.
    fixed : str or list of str, optional
        The factors whose effects are fixed. The others are random.
    restricted : bool, default False
        Use the restricted mixed model, in which an interaction's effects sum to zero
        over its fixed factors.
    missing : {"drop", "raise"}
        What to do with a row that lacks a response or a label.
    progress : bool, default False
        Report pieces read and terms prepared, for work that takes a while.

    Raises
    ------
    InputError
        If the formula or the data cannot be analysed. The message says why.

    Warns
    -----
    AnalysisWarning
        If the data may have been misread, as with the labels "Lab1" and "lab1 ".

    Examples
    --------
    >>> from randmanova import RandomEffectsMANOVA, balance, datasets
    >>> df = balance(datasets.load_diamonds(), ["cut", "color"], n=3, method="first")
    >>> res = RandomEffectsMANOVA("carat + price ~ cut * color", df).fit()
    >>> print(res.pvalues["cut:color"].round(4))
    multivariate  beta2               0.0143
                  wilks               0.0047
                  pillai              0.0039
                  hotelling_lawley    0.0058
                  roy                 0.0227
    univariate    carat               0.0056
                  price               0.0115
    Name: cut:color, dtype: float64
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        fixed: str | Sequence[str] = (),
        restricted: bool = False,
        missing: str = "drop",
        progress: bool = False,
    ) -> None:
        self._read(formula, data, fixed, restricted, missing, progress)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        fixed: str | Sequence[str] = (),
        restricted: bool = False,
        missing: str = "drop",
        progress: bool = False,
    ) -> RandomEffectsMANOVA:
        """Build the model as statsmodels spells it; the arguments are the class's.

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA, datasets
        >>> df = datasets.load_diamonds()
        >>> RandomEffectsMANOVA.from_formula("np.log(price) ~ cut", df).nobs
        53940
        """
        model = cls.__new__(cls)
        model._read(formula, data, fixed, restricted, missing, progress)
        return model

    @classmethod
    def from_moments(
        cls,
        formula: str,
        cells: Any,
        within: Any,
        *,
        fixed: str | Sequence[str] = (),
        restricted: bool = False,
        count: str = "count",
    ) -> RandomEffectsMANOVA:
        """Build the model from cell means and the pooled within-cell SOP.

        Everything but residuals and diagnostics works as it does from rows.

        Parameters
        ----------
        formula : str
            As for the class. The responses must be plain columns of `cells`.
        cells : DataFrame
            A row a cell: its factors, the mean of each response, and its number of
            rows. Rows that the formula's factors do not tell apart are merged.
        within : DataFrame or array_like
            The sum, over all rows, of the outer products of their deviations from
            their cell's means. Labelled by response, or in the formula's order.
        fixed, restricted
            As for the class.
        count : str, default "count"
            The column of `cells` that holds the numbers of rows.

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA, datasets
        >>> cells, within = datasets.load_nhanes_moments()
        >>> formula = "BMI + TotChol ~ Education * MaritalStatus"
        >>> RandomEffectsMANOVA.from_moments(formula, cells, within).nobs
        150
        """
        model = cls.__new__(cls)
        model._specify(formula, fixed, restricted)
        names = capture_names(model._formula, depth=1)
        sample = read_moments(model._formula, cells, within, count, names)
        model._prepare(sample, progress=False, depth=2)
        return model

    def _specify(self, formula: Any, fixed: Any, restricted: Any) -> None:
        self._formula: Formula = parse_formula(formula)
        self._fixed = self._formula.find_fixed(as_names(fixed))
        self._restricted = as_flag("restricted", restricted)

    def _read(
        self,
        formula: Any,
        data: Any,
        fixed: Any,
        restricted: Any,
        missing: Any,
        progress: Any,
    ) -> None:
        self._specify(formula, fixed, restricted)
        check_choice("missing", missing, ("drop", "raise"))
        names = capture_names(self._formula, depth=2)
        sample = read_data(data, self._formula, names, missing, progress)
        self._prepare(sample, progress, depth=3)

    def _prepare(self, sample: Sample, progress: bool, depth: int) -> None:
        """Check the sample and decompose it; the user's code is ``depth`` calls up."""
        formula, factors = self._formula, self._formula.factor_names
        with explained_by(sample.dropped):
            sample = check_sample(sample, formula)
            moments = sample.moments
            layout = read_layout(
                factors,
                moments.partitions(),
                moments.counts,
                formula.terms,
                self._fixed,
                self._restricted,
            )
            design = build_design(layout, list(formula.terms), progress)
        self._rows = sample.rows
        self._data = Decomposition(design, moments, self.endog_names)
        self._notes = doubts(sample, formula) + design_doubts(design)
        for doubt in self._notes:
            warnings.warn(doubt, AnalysisWarning, stacklevel=depth + 1)
        if sample.dropped.rows:
            self._notes.append(dropped_note(sample.dropped))
        self._notes += design_notes(design, factors)

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._formula.text

    @property
    def endog_names(self) -> list[str]:
        """The names of the responses."""
        return [response.name for response in self._formula.responses]

    @property
    def nobs(self) -> int:
        """The number of rows in the analysis."""
        return self._data.moments.nobs

    def __repr__(self) -> str:
        return (
            f"<RandomEffectsMANOVA {self.formula!r}, {self.nobs:,} rows: call .fit()>"
        )

    def fit(
        self,
        *,
        error_term: str | Mapping[str, str] = "ems",
        method: str = "auto",
        n_draws: int = 10_000,
        rng: Any = None,
        progress: bool = False,
    ) -> MANOVAResults:
        """Test every term.

        Parameters
        ----------
        error_term : {"ems", "residual"} or dict
            ``"ems"`` takes each term's error term from the expected mean squares.
            ``"residual"`` tests every term against the residual, as the paper does. A
            dict of term to term overrides ``"ems"`` for the terms that it names.
        method : {"auto", "montecarlo"}
            ``"auto"`` computes the null distributions. ``"montecarlo"`` simulates
            those of the exact multivariate tests, as the paper does.
        n_draws : int, default 10000
            Draws for each term, with ``method="montecarlo"``.
        rng : int or numpy.random.Generator, optional
            Seed of the draws.
        progress : bool, default False
            Report the progress of the draws.

        Returns
        -------
        MANOVAResults

        Examples
        --------
        >>> from randmanova import RandomEffectsMANOVA, datasets
        >>> formula = "BMI + TotChol ~ Education * MaritalStatus"
        >>> model = RandomEffectsMANOVA.from_moments(
        ...     formula, *datasets.load_nhanes_moments()
        ... )
        >>> row = ("univariate", "BMI")
        >>> print(model.fit().pvalues.loc[row, "Education"].round(4))
        0.4754
        >>> res = model.fit(error_term="residual")
        >>> print(res.pvalues.loc[row, "Education"].round(4))
        0.0577
        """
        check_choice("method", method, ("auto", "montecarlo"))
        draws = as_count("n_draws", n_draws)
        design, chosen = self._data.design, self._error_terms(error_term)
        tests = [
            run_test(self._data, design.ratio(t, chosen.get(t))) for t in design.names
        ]
        if method == "auto":
            return MANOVAResults(self, tests, None)
        generator = as_generator(rng)
        tests = [with_simulation(test, draws, generator, progress) for test in tests]
        return MANOVAResults(self, tests, draws)

    def _error_terms(self, error_term: Any) -> dict[str, str]:
        names = self._data.design.names
        if not isinstance(error_term, Mapping):
            if not isinstance(error_term, str) or error_term not in ("ems", "residual"):
                raise InputError(
                    "error_term must be 'ems', 'residual', or a dict such as "
                    f"{{'A': 'A:B'}}, not {error_term!r}."
                )
            return dict.fromkeys(names, RESIDUAL) if error_term == "residual" else {}
        return {
            self._tested_term(term): self._term(error)
            for term, error in error_term.items()
        }

    def _term(self, name: Any) -> str:
        """Give a term's own name; one that serves as the residual is the residual."""
        term = self._formula.find_term(name)
        return term if term in self._data.design.names else RESIDUAL

    def _tested_term(self, name: Any) -> str:
        term = self._term(name)
        if term == RESIDUAL:
            raise InputError(f"{name} is the residual, which has no test of its own.")
        return term
