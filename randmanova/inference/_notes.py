"""What a reader must know about a fit, in plain sentences."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from .._text import listing, plural, series
from ..design._design import Ratio
from ..design._forms import describe, weakest
from ..design._shape import enough
from ..distributions._statistics import STATISTICS
from ._components import indefinite, moment_estimates
from ._decomposition import Decomposition, collinear
from ._tests import APPROXIMATE, MONTECARLO, TermTest, beta2_from_below, offered

_FEW_DF = 4  # error df beyond the number of responses, below which we say so
_NEARLY_SINGULAR = 1e-4
_NO_SINGLE = "No single error term fits {terms}:"


def _by_cause(
    tests: Iterable[TermTest], cause: Callable[[TermTest], str | None]
) -> list[tuple[str, str]]:
    """Group the terms that share a cause, so that it is said once."""
    groups = defaultdict(list)
    for test in tests:
        if found := cause(test):
            groups[found].append(test.ratio.term)
    return [(series(terms), found) for found, terms in groups.items()]


def term_notes(
    data: Decomposition, tests: Sequence[TermTest], factors: Sequence[str]
) -> list[str]:
    """Explain each test that is missing, approximate, weak or easy to misread."""
    sentences: dict[str, Callable[[TermTest], str | None]] = {
        "No test of {terms} is available: {cause}.": lambda t: t.ratio.obstacle,
        "The multivariate tests of {terms} are unavailable: {cause}": lambda t: (
            _multivariate_obstacle(data, t, factors)
        ),
        "The F tests of {terms} are unavailable for {cause}: no variation is left in "
        "the error term.": lambda t: _constant(data, t),
        "The tests of {terms} use unweighted cell means and estimated df, so they are "
        "approximate.": lambda t: "unweighted" if _unweighted(t.ratio) else None,
        _NO_SINGLE + " the approximate test sets {cause}.": _combination,
        "For {terms}, {cause} are withheld: in simulations, their approximate tests "
        "rejected a true null too often. Use wilks or pillai.": _withheld,
        "The tests of {terms} rest on very few error df ({cause}), so they have little "
        "power, and a large p-value says little.": lambda t: _few_df(data, t),
        "With the chosen error term, the null hypothesis for {terms} also sets the "
        "effects of {cause} to zero.": lambda t: (
            series(t.ratio.assumes) if t.ratio.assumes else None
        ),
        "The beta2 p-value of {terms} is small because the levels differ less than the "
        "error predicts, not more. It is no evidence of an effect.": _from_below,
        "The tests of {terms} presume that {cause} has no effect, and it appears to "
        "have one. They then depend on how the rows fall into cells.": lambda t: (
            _interacting(data, t, tests)
        ),
        "The {cause} p-values of {terms} come from an approximation to the null "
        "distribution, which the exact method does not resolve at this size.": _inexact,
    }
    notes = [
        sentence.format(terms=terms, cause=cause)
        for sentence, find in sentences.items()
        for terms, cause in _by_cause(tests, find)
    ]
    outcomes = [o for t in tests for o in (*t.multivariate.values(), *t.univariate)]
    if any(outcome.pvalue == 0 for outcome in outcomes):
        notes.append("P-values too small for floating point (<1e-300) are stored as 0.")
    return notes + _nearly_collinear(data) + _identical_replicates(data)


def _multivariate_obstacle(
    data: Decomposition, test: TermTest, factors: Sequence[str]
) -> str | None:
    if test.ratio.obstacle or not test.obstacle:
        return None
    part = weakest(test.ratio.error)
    if part.df >= data.dim:
        return f"{test.obstacle}. Fit fewer responses to get them."
    options = [
        f"{n:,} rows a cell" if f is None else f"{n:,} levels of {factors[f]}"
        for f, n in enough(data.design.layout, part, data.dim).items()
    ]
    remedy = " or ".join(options) or f"enough levels for {data.dim - part.df} more df"
    return (
        f"{test.obstacle}. They need {remedy}, or at most "
        f"{plural(part.df, 'response')}. The univariate tests stand."
    )


def _constant(data: Decomposition, test: TermTest) -> str | None:
    pairs = zip(data.responses, test.univariate, strict=True)
    flat = [name for name, outcome in pairs if np.isnan(outcome.pvalue)]
    return None if test.ratio.obstacle else listing(flat)


def _unweighted(ratio: Ratio) -> bool:
    return bool(ratio.own and ratio.error and not ratio.own.weighted)


def written_out(notes: Sequence[str], terms: Iterable[str]) -> dict[str, int]:
    """Give the number of the note that spells out each term's combination."""
    leads = {term: _NO_SINGLE.format(terms=term) + " " for term in terms}
    numbered = list(enumerate(notes, 1))
    return {
        t: i for t, lead in leads.items() for i, n in numbered if n.startswith(lead)
    }


def _combination(test: TermTest) -> str | None:
    ratio = test.ratio
    if not ratio.synthetic:
        return None
    return f"MS({describe(ratio.numerator)}) against MS({describe(ratio.error)})"


def _withheld(test: TermTest) -> str | None:
    names = [name for name in STATISTICS if name not in offered(test.ratio)]
    return series(names) if names and test.roots else None


def _few_df(data: Decomposition, test: TermTest) -> str | None:
    if test.ratio.obstacle:
        return None
    df = weakest(test.ratio.error).df
    if df >= _FEW_DF + (data.dim if test.roots else 1):
        return None
    return f"{df}" if len(test.ratio.error) == 1 else f"{df} in one part of the error"


def _from_below(test: TermTest) -> str | None:
    small = test.multivariate["beta2"].pvalue < 0.05
    return "below" if small and test.roots and beta2_from_below(test.roots) else None


def _interacting(
    data: Decomposition, test: TermTest, tests: Sequence[TermTest]
) -> str | None:
    """Name a fixed interaction that undermines a Type II test."""
    layout = data.design.layout
    if layout.balanced or test.ratio.obstacle or layout.terms[test.ratio.term].random:
        return None
    for other in tests:
        if other is not test and other.multivariate["wilks"].pvalue < 0.05:
            term = layout.terms[other.ratio.term]
            if not term.random and term.refines(layout.terms[test.ratio.term]):
                return term.name
    return None


def _inexact(test: TermTest) -> str | None:
    names = [s for s, o in test.multivariate.items() if o.method == APPROXIMATE]
    return series(names) if names and test.ratio.exact else None


def _nearly_collinear(data: Decomposition) -> list[str]:
    residual = data.design.residual
    if residual.df < data.dim + _FEW_DF or data.error_obstacle({residual: 1.0}):
        return []
    sop = data.sop(residual)
    involved = collinear(sop, np.diag(sop), _NEARLY_SINGULAR)
    if not involved.any():
        return []
    return [
        f"The responses {data.named(involved)} are "
        "nearly collinear. If one is a rounded total or remainder of the others, leave "
        "it out: its rounding error counts as a response."
    ]


def _identical_replicates(data: Decomposition) -> list[str]:
    moments = data.moments
    copied = (np.diag(moments.within) == 0) & (np.ptp(moments.means, axis=0) > 0)
    if moments.nobs == len(moments.counts) or not copied.any():
        return []
    return [
        f"The rows of each cell are identical in {data.named(copied)}. If they are "
        "copies and not replicates, keep one row a cell: p-values against the residual "
        "are too small."
    ]


def simulation_notes(tests: Sequence[TermTest], draws: int | None) -> list[str]:
    """State the size of a Monte Carlo run."""
    if not draws or all(t.multivariate["wilks"].method != MONTECARLO for t in tests):
        return []
    return [
        f"Monte Carlo p-values are (1 + hits) / (1 + {draws:,} draws), so none is "
        f"below {1 / (1 + draws):.1e}. Their standard errors are in the column 'se' of "
        ".multivariate."
    ]


def component_notes(
    data: Decomposition, estimates: Mapping[str, np.ndarray]
) -> list[str]:
    """Flag the moment estimates that are not covariance matrices."""
    notes = []
    if improper := indefinite(data, estimates):
        kind = "negative" if data.dim == 1 else "indefinite (not a covariance matrix)"
        remedy = " components(method='reml') gives admissible ones."
        notes.append(
            f"The moment estimate of the component is {kind} for {series(improper)}, "
            "as is common when a component is near zero or has few df. Estimates are "
            f"shown as they are.{remedy if data.design.layout.balanced else ''}"
        )
    if unknown := [u for u, e in data.design.estimators.items() if not e]:
        notes.append(
            f"The components of {series(unknown)} cannot be estimated from the "
            "occupied cells, so the variance is not split into shares."
        )
    return notes


def reml_notes(data: Decomposition) -> list[str]:
    """Say where REML departs from the moment estimates."""
    improper = indefinite(data, moment_estimates(data))
    if not improper:
        return ["The moment estimates are admissible, so they are the REML estimates."]
    return [
        f"The moment estimate is not admissible for {series(improper)}, so the maximum "
        "lies on the boundary: a variance of zero, or responses that are perfectly "
        "related in a component. The intervals come from the mean squares."
    ]
